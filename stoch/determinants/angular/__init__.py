"""The orbital angular momentum of a state: measuring it, and holding a solver to it."""
