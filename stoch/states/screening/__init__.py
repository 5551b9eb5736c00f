"""The search for the lowest state, by a small selected CI for each symmetry and spin."""
