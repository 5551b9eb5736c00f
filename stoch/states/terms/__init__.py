"""Holding a solver to the term of a linear molecule or an atom."""
