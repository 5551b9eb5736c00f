"""Gaussian basis sets and core potentials."""
