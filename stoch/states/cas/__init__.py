"""The selected CI as the solver of an active space, in the form that PySCF calls."""
