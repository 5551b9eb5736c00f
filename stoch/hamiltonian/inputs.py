"""What a method may ask for: orbitals, a Jastrow factor, integrals, or the kernels' operator.

Each is made on first request, or recalled from the checkpoint. Every request is collective.
PySCF is slow to import, so only the routes that need it do so.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stoch.hamiltonian import hopping, integrals, normal_order, reference
from stoch.hamiltonian.files import system as files
from stoch.hamiltonian.model import Model
from stoch.hamiltonian.molecular import tables
from stoch.runtime.context import Context
from stoch.runtime.outcome import Quantity
from stoch.systems.orbitals import Orbitals
from stoch.systems.outline import Outline

if TYPE_CHECKING:
    from stoch.systems.jastrow.factor import Jastrow

Optimiser = Callable[[Any, "Jastrow", Orbitals, Context], "Jastrow"]


class Inputs:
    def __init__(
        self, system: Any, outline: Outline, context: Context, mean_field: Any = None,
        optimise: Optimiser | None = None,
    ) -> None:  # fmt: skip
        self.outline = outline
        self.users_mean_field = mean_field
        self._system, self._context, self._optimise = system, context, optimise

    def _remember(self, prefix: str, arrays: dict[str, Any]) -> None:
        self._context.details.update({f"{prefix}/{name}": value for name, value in arrays.items()})

    def _recalled(self, prefix: str) -> dict[str, Any]:
        details = self._context.details.items()
        return {k.removeprefix(f"{prefix}/"): v for k, v in details if k.startswith(f"{prefix}/")}

    @cached_property
    def orbitals(self) -> Orbitals:
        context, mol, frozen = self._context, self.outline.mol, self.outline.frozen
        if stored := self._recalled("orbitals"):
            return Orbitals(mol, **stored, frozen=frozen, mean_field=self.users_mean_field)
        from stoch.systems import mean_field

        made = []

        def solve() -> dict[str, Any]:
            context.progress(None, "mean field")
            mf = self.users_mean_field or mean_field.solve(mol, context.world.threads)
            made.append(mean_field.orbitals_of(mf, frozen, own=self.users_mean_field is None))
            return made[0].to_arrays()

        arrays = context.world.on_root(solve)
        self._remember("orbitals", arrays)
        if np.isfinite(arrays["scf_energy"]):
            context.say(f"SCF energy {arrays['scf_energy']:.8f} Eh")
        return made[0] if made else Orbitals(mol, **arrays, frozen=frozen)

    @cached_property
    def jastrow(self) -> "Jastrow | None":
        if (settings := self.outline.jastrow) is None:
            return None
        from stoch.systems.jastrow import factor

        if (stored := self._recalled("jastrow")) and settings.function is None:
            return factor.Jastrow.from_arrays(stored)
        jastrow = factor.from_settings(settings, self.outline.mol)
        if settings.optimise:
            assert self._optimise
            jastrow = self._optimise(settings, jastrow, self.orbitals, self._context)
        self._remember("jastrow", jastrow.to_arrays())
        return jastrow

    @cached_property
    def hamiltonian(self) -> integrals.Hamiltonian:
        world, checkpoint = self._context.world, self._context.checkpoint
        if checkpoint.holds("hamiltonian"):
            return self._from_root(lambda: checkpoint.recall("hamiltonian"))
        if self.outline.kind == "molecule":
            whole = self._of_molecule()
            core = np.arange(self.outline.frozen)
        else:
            whole = self._from_root(lambda: files.read(self._system, self._context))
            core = normal_order.deepest(whole, self.outline.frozen)
        self._context.say(f"Reference: {reference.describe(whole.reference)}")
        self._remember("hamiltonian", {"reference": whole.reference, "hermitian": whole.hermitian})
        steps = [whole]
        if self.outline.jastrow and self.outline.jastrow.three_body == "normal-ordered":
            steps.append(normal_order.without_three_body(steps[-1], world))
        if len(core):
            steps.append(normal_order.freeze(steps[-1], core, world))
        final = steps[-1].to_arrays()
        for step in steps[:-1]:
            arrays = step.to_arrays()
            large = [name for name in integrals.LARGE if name in arrays]
            world.release(*(arrays[name] for name in large if arrays[name] is not final.get(name)))
        checkpoint.attach("hamiltonian", final)
        return steps[-1]

    def _from_root(self, read: Callable[[], dict[str, Any]]) -> integrals.Hamiltonian:
        arrays: dict[str, Any] = {}
        self._context.progress(None, "integrals")
        self._context.world.on_root(lambda: arrays.update(read()))
        return integrals.from_arrays(arrays, self._context.world)

    def _of_molecule(self) -> integrals.Hamiltonian:
        from stoch.hamiltonian.from_orbitals import coulomb_arrays
        from stoch.hamiltonian.quadrature.transcorrelate import transcorrelate
        from stoch.systems.molecule import irrep_number

        orbitals, jastrow, name = self.orbitals, self.jastrow, self._system.irrep
        irrep = None if name is None else irrep_number(orbitals.mol, name)
        plain = self._from_root(lambda: coulomb_arrays(orbitals, irrep))
        if jastrow is None:
            return plain
        factors = transcorrelate(
            plain.two_body, orbitals, jastrow, self.outline.jastrow.grid, self._context
        )
        few = self.outline.alpha + self.outline.beta < 3
        return replace(plain, three_body=None if few else factors, hermitian=False)

    @cached_property
    def model(self) -> Model:
        if self.outline.lattice:
            model = hopping.build(self.outline.lattice)
        else:
            hamiltonian = self.hamiltonian
            self._context.progress(None, "excitation tables")
            model = tables.build(hamiltonian, self._context.world)
        self._context.say(f"Reference energy {model.reference_energy:.8f} {model.unit}")
        return model

    @property
    def known_energies(self) -> dict[str, Quantity]:
        """The results that a solver of `model` has before it starts."""
        known = {"reference_energy": Quantity(self.model.reference_energy, None, self.model.unit)}
        for name, source in (
            ("scf_energy", "orbitals/scf_energy"),
            ("quadrature_error", "quadrature/error"),
        ):
            if np.isfinite(self._context.details.get(source, np.nan)):
                known[name] = Quantity(self._context.details[source])
        return known
