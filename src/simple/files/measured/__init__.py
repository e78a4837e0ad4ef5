"""Measured tables of n and k, or of ε, as people download and save them."""
