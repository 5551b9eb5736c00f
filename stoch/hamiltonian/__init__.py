"""Integrals, matrix elements and the exact solver."""
