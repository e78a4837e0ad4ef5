"""A pw.x run as a system that can be asked for its Hamiltonian, its bands and its band edges."""
