"""Molecular orbitals, and the SCF that makes them."""
