"""Errors, MPI, threads, the JIT cache, random streams and the HDF5 store."""
