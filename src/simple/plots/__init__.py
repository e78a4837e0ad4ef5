"""Figures of results. They draw what the results hold, and need no display."""
