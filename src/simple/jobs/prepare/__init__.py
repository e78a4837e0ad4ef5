"""The work of `simple`: from a pw.x run to the file that a second program reads."""
