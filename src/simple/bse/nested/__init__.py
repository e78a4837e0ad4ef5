"""Excitons on k-grids that are refined around the valleys of the direct gap."""
