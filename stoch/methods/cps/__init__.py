"""Correlator product states on lattices."""
