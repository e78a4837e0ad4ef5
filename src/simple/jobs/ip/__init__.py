"""The work of `simple-ip`, and the bands along a path."""
