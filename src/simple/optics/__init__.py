"""From the dielectric tensor to what is measured."""
