"""How many electrons a Molden file has. It states no charge, and its occupations can mislead."""

import numpy as np

from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted

_ROUNDING = 0.25  # electrons, which a file loses by leaving out its emptiest natural orbitals


def _filled(order: np.ndarray, alpha: int, beta: int) -> np.ndarray:
    place = np.argsort(order)
    return np.sum([place < alpha, place < beta], axis=0, dtype=float)


def _of_one_spin(stated: np.ndarray, energies: np.ndarray, electrons: int) -> np.ndarray:
    """The occupations of both spins, if `stated` are those of the alpha electrons alone."""
    alpha = round(stated.sum())
    if 2 * alpha == electrons:
        return 2 * stated
    return _filled(np.lexsort((energies, -stated)), alpha, electrons - alpha)


def occupations_of(
    stated: np.ndarray,
    energies: np.ndarray,
    neutral: int,
    charge: int | None,
    cfour: bool,
    source: str,
    unrestricted: bool,
) -> Noted[np.ndarray]:
    """Occupations that add up to the electrons, of which the uncharged molecule has `neutral`.

    CFOUR lists those of one spin for a closed shell. So does PySCF if it is given none, and it
    then writes 0, 1, 2 and so on as the energies.
    """
    count = round(stated.sum())
    if abs(stated.sum() - count) > _ROUNDING:
        raise InputError(
            f"{source}: its occupations add up to {stated.sum():.3f}, which is no number of "
            "electrons; are some orbitals missing?"
        )
    wanted = neutral - (charge or 0)
    at_most_one = stated.max() < 1.01 and not unrestricted
    numbered = len(energies) > 1 and np.array_equal(energies, np.arange(len(energies)))
    advice = "give system.charge to confirm or change that"
    if count == wanted:
        return Noted(stated)
    if count == 0 and not unrestricted and 0 < wanted <= 2 * len(stated):
        filled = _filled(np.argsort(energies, kind="stable"), (wanted + 1) // 2, wanted // 2)
        warning = f"{source} has no occupations, so its lowest orbitals got {wanted} electrons"
        return Noted(filled, [f"{warning}; {advice}"] if charge is None else [])
    if charge is not None:
        if at_most_one and count < wanted <= 2 * count:
            return Noted(_of_one_spin(stated, energies, wanted))
        raise InputError(
            f"system.charge = {charge} means {wanted} electrons, but the occupations in {source} "
            f"add up to {count}"
        )
    # Without a mark, only a charge that no chemist would expect shows it.
    unlikely = count > 1 and neutral - count > 1
    if at_most_one and 0 < count < neutral and (cfour or numbered or unlikely):
        electrons = 2 * count if cfour else min(2 * count, neutral)
        warning = (
            f"{source}: its occupations were taken as those of one spin, which makes {electrons} "
            f"electrons and a charge of {neutral - electrons}; {advice}"
        )
        certain = cfour and electrons == neutral
        return Noted(_of_one_spin(stated, energies, electrons), [] if certain else [warning])
    warning = (
        f"{source}: its occupations add up to {count} electrons, so the charge was taken as "
        f"{neutral - count:+}; give system.charge to confirm that"
    )
    return Noted(stated, [warning])
