"""The work of `simple-bse`, and the pictures of its excitons."""
