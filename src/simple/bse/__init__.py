"""The Bethe-Salpeter equation."""
