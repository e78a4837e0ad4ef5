"""Bloch states, from pw.x or interpolated: energies, velocities and pair densities."""
