"""The ways to apply the exchange and the direct kernel."""
