"""What is known about a system before any costly work."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from stoch.runtime.errors import InputError
from stoch.systems.lattices.lattice import Lattice
from stoch.systems.molecules.terms import Term

if TYPE_CHECKING:
    from pyscf.gto import Mole


class JastrowSummary(NamedTuple):
    """What the cost of a Jastrow factor depends on."""

    grid: int
    three_body: Literal["full", "normal-ordered"]
    function: bool  # whether it is the user's own


@dataclass(frozen=True)
class SystemSummary:
    """Counts include the frozen orbitals and their electrons."""

    kind: Literal["molecule", "integrals", "lattice", "none"]
    n_orbitals: int = 0
    alpha: int = 0
    beta: int = 0
    frozen: int = 0
    group_order: int = 1  # the number of irreps, as far as it is known
    mol: "Mole | None" = None
    lattice: Lattice | None = None
    jastrow: JastrowSummary | None = None
    own_active: tuple[int, int] | None = None  # the electrons and orbitals of a user's CAS object
    three_body_bytes: int = 0  # of a three-body term that comes with the integrals
    lacks_energies: bool = False  # whether the orbitals came without energies of their own
    kohn_sham: bool = False  # whether those energies are known to be Kohn-Sham ones
    dropped: int = 0  # the empty orbitals that `system.active` leaves out
    beta_orbitals: int = 0  # if they are unrestricted; `n_orbitals` then counts the alpha ones
    unused: int = 0  # the last of the dropped ones, whose integrals are never made
    rotated: bool = False  # whether the solver may get other orbitals than the source's
    terms: tuple[Term, ...] = ()  # the one that the job names, or its two parities
    follows: bool = False  # whether it is only that of a scan's first point
    pins_lz: bool = False  # whether the solver may get complex orbitals, to hold that term

    @property
    def active(self) -> int:
        return self.n_orbitals - self.frozen - self.dropped

    @property
    def has_three_body(self) -> bool:
        full = self.jastrow is not None and self.jastrow.three_body == "full"
        return self.three_body_bytes > 0 or (full and self.alpha + self.beta > 2)

    def molecule(self, table: str, **allowed: bool) -> "Mole":
        """PySCF's Mole, for a method that needs one. `frozen=False` refuses a frozen core, and so on.

        A mean field with no basis functions is refused unless `model=True`.
        """
        if self.mol is None:
            raise InputError(f"[{table}] needs a [system] that is an atom or a molecule")
        if not self.mol.natm and not allowed.get("model", False):
            raise InputError(f"[{table}] needs basis functions, and mf is a model Hamiltonian")
        features = {
            "frozen": (self.frozen, "a frozen core; remove system.frozen"),
            "jastrow": (self.jastrow, "a Jastrow factor; remove [jastrow]"),
            "open_shell": (self.alpha - self.beta, "an open shell"),
            "ecp": (self.mol.has_ecp(), "an ECP"),
            "no_energies": (self.lacks_energies, "orbitals with no energies, such as natural ones"),
        }
        for name, (present, words) in features.items():
            if present and not allowed.get(name, True):
                raise InputError(f"[{table}] cannot treat {words}")
        return self.mol

    def check_frozen(self, closed: int) -> None:
        """`closed` is the number of doubly occupied orbitals."""
        if self.frozen > closed or 2 * self.frozen == self.alpha + self.beta:
            ecp = " outside the ECP's core" if self.mol and self.mol.has_ecp() else ""
            raise InputError(
                f"system.frozen = {self.frozen} is too many: it counts orbitals, {closed} are "
                f"doubly occupied{ecp}, and some electrons must stay active"
            )
