"""`simple-tools run`: from a pw.x input to a figure. It writes the inputs of all programs, and runs them."""
