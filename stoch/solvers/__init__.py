"""The solvers of a Hamiltonian in determinants, and what they share."""
