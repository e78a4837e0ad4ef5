"""Eigensolvers and line sums, which know no physics."""
