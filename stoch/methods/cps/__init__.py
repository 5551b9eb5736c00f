"""Correlator product states on lattices."""

from stoch.runtime.method import Method, Needs

METHOD = Method(__name__, Needs.SUMMARY, resumable=True, plot="stoch.stats.convergence_plot")
