"""Geometry: the cell, plane waves, k-grids and symmetry."""
