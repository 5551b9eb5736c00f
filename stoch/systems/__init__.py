"""Molecules, orbitals, lattices and correlation factors."""
