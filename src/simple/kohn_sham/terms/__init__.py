"""The terms of H(k) and of the overlap S(k), a file each. `term` says what they have in common."""
