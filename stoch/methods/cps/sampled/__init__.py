"""Variational Monte Carlo and stochastic reconfiguration."""
