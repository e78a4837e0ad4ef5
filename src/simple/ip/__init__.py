"""The independent-particle response."""
