"""Atoms and molecules: their geometry, symmetry and electrons."""
