"""The Coulomb interaction, and its screening by a model, by GWL or by the RPA."""
