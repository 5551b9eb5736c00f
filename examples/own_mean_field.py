"""Your own PySCF orbitals, first with your own kernel and then with your own Jastrow factor."""

import numpy as np
from pyscf import gto, scf

import stoch


def screened(r: np.ndarray) -> np.ndarray:
    return np.exp(-r) / np.sqrt(r**2 + 0.01)


def u(r1: np.ndarray, r2: np.ndarray, nuclei: np.ndarray) -> np.ndarray:
    return -0.5 * np.exp(-np.linalg.norm(r1 - r2, axis=1))


mf = scf.RHF(gto.M(atom="He", basis="cc-pVDZ", symmetry="D2h", verbose=0)).run()
integrals = stoch.run({"ccss": {"kernel": screened, "orbitals": [0, 1], "samples": 1e5}}, mf=mf)
found = integrals["integrals"]
for n, indices in enumerate(integrals.details["indices"]):
    print(f"{indices} {found.value[n]:10.6f} +- {found.error[n]:.6f}")
exact = stoch.run({"jastrow": {"function": u, "grid": 0}, "fci": {}}, mf=mf)
print(f"Transcorrelated energy {exact['energy'].value:.6f} Eh")
