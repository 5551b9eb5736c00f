"""Excitation energies from the geminal-screened electron-hole kernel."""
