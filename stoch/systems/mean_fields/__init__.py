"""The user's PySCF objects, and the Hamiltonian that each stands for."""
