"""The projected congruent transformed Hamiltonian (Bayne et al., Phys. Rev. A 89, 032515)."""
