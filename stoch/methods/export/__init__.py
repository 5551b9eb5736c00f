"""Writing a Hamiltonian for other programs, or for later jobs."""
