"""The spectrum and the lowest eigenstates of an operator on the transitions."""
