"""Geminal-projected CI, MP2 and CCSD (Bayne et al., Phys. Rev. A 94, 052504 (2016))."""
