"""The jobs: from settings, through the physics, to results in the units that users read."""
