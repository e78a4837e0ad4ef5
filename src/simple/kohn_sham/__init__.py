"""The Kohn-Sham Hamiltonian and its states, in plane waves."""
