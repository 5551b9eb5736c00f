"""The search for the state, and its orbitals."""
