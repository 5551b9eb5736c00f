"""The exciton binding energy of a CdSe-like dot against its size. Writes dot_sizes.png."""

import matplotlib.pyplot as plt
import numpy as np

import stoch

BOHR_PER_NM = 18.897
MASSES = {"electron": 0.13, "hole": 0.38}


def binding(diameter: float) -> tuple[float, float]:
    # Wells whose ground states have the <r^2> of a hard sphere's, 0.2827 R^2.
    mean_square = 0.2827 * (BOHR_PER_NM * diameter / 2) ** 2
    dot = {"dielectric": 6.2, "samples": 2**17}
    for name, mass in MASSES.items():
        dot |= {f"{name}_mass": mass, f"{name}_omega": 1.5 / (mass * mean_square)}
    found = stoch.run({"exciton": dot})["binding_energy"]
    return found.value, found.error


diameters = np.geomspace(1.5, 20, 7)
values, errors = np.transpose([binding(diameter) for diameter in diameters])
bulk = 27211.4 / (2 * 6.2**2 * sum(1 / mass for mass in MASSES.values()))
figure, axes = plt.subplots(figsize=(4.5, 3.2), layout="constrained")
axes.errorbar(diameters, values, errors, fmt="o-", label="eh-XCHF")
axes.axhline(bulk, color="0.5", linestyle=":", label="bulk")
axes.set(xlabel="diameter / nm", ylabel="binding energy / meV", ylim=(0, None))
axes.legend(frameon=False)
figure.savefig("dot_sizes.png", dpi=150)
