"""Real-space Slater-Jastrow Monte Carlo, and the optimisation of Jastrow factors."""
