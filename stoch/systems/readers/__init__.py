"""Other programs' files of geometries and orbitals."""
