"""Orbital angular momentum in the integrals. A generator is i Lz, i Lx or i Ly: real and antisymmetric."""
