"""Control-variate stratified sampling of integrals over molecular orbitals."""
