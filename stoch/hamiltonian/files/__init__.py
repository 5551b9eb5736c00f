"""Hamiltonians in files: FCIDUMP, TCDUMP and our own HDF5."""
