"""The run of a spectrum: independent replicates of the whole interaction, held once on each node."""

from typing import Any

import numpy as np

from stoch.ccss.atom_map import AtomMap
from stoch.ccss.sequences import Sequences, stretch
from stoch.methods.excitons.gsik import pilot, spectrum
from stoch.methods.excitons.gsik.interaction import Interaction, Terms, shapes, triangle
from stoch.methods.excitons.gsik.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.memory import Memory
from stoch.runtime.notes import under
from stoch.systems.summary import SystemSummary

_BLOCK = 1024  # points


def memory(settings: Settings, summary: SystemSummary) -> Memory:
    mol, (holes, electrons) = summary.molecule("gsik"), settings.shape
    rows, pairs = holes * electrons, triangle(holes) + triangle(electrons)
    sums = 4.0 * settings.replicates * sum(np.prod(shape) for shape in shapes(holes, electrons))
    analysis = 24.0 * settings.replicates * rows * min(settings.state_count + 12, rows)
    probes = 1128.0 * mol.natm * (4 * (holes + electrons) + 120)
    evaluated = holes + electrons
    if settings.one_body_terms:
        evaluated += summary.alpha
    blocks = _BLOCK * (16.0 * _BLOCK + 20 * rows + 40 * pairs + 24 * evaluated)
    orbitals = mol.nao * (40.0 * mol.nao + 60 * evaluated)
    # A resumed run holds the checkpoint's copy of the sums as well, on every rank.
    return Memory(
        sums + analysis + probes + 50.0 * rows**2,
        sums + blocks + orbitals + 60.0 * rows**2,
        "lower gsik.holes, gsik.electrons or gsik.replicates",
    )


class Sampler:
    """Collective, but for `estimates` and `state`."""

    def __init__(self, interaction: Interaction, settings: Settings, context: Context) -> None:
        self._interaction, self._settings = interaction, settings
        self._world = world = context.world
        stored = context.checkpoint.load()
        state = stored or world.on_root(self._begin)
        self._fixed = {name: state[name] for name in ("heights", "cumulative", "block", "slopes")}
        interaction.slopes = state["slopes"]
        cloud = AtomMap(interaction.centres, state["heights"], state["cumulative"])
        self._sequences = Sequences(cloud, settings.seed, state["block"])
        self._done: int = state["done"]
        if stored:
            self._sums = Terms(
                *(world.share(stored.get(f"large/{name}")) for name in Terms._fields)
            )
            self._analyse()
        else:
            sizes = [(settings.replicates, *shape) for shape in shapes(*settings.shape)]
            self._sums = Terms(*(world.shared(size, np.float32) for size in sizes))

    def _begin(self) -> dict[str, Any]:
        settings = self._settings
        each = (settings.samples or 2**40) // settings.replicates
        size = min(_BLOCK, 1 << each.bit_length() - 1)
        cloud = pilot.aimed_map(self._interaction, settings.seed, size, settings.state_count)
        return {
            "heights": cloud.heights,
            "cumulative": cloud.cumulative,
            "block": size,
            "slopes": self._interaction.slopes,
            "done": 0,
        }

    def _analyse(self) -> None:
        states = self._settings.state_count
        self.spectrum = self._world.on_root(
            lambda: spectrum.analysed(self._interaction, self._sums, self._done, states)
        )

    @property
    def samples(self) -> int:
        return self._done * self._sequences.size * self._settings.replicates

    def state(self) -> dict[str, Any]:
        return self._fixed | under("large", self._sums._asdict()) | {"done": self._done}

    def advance(self, max_samples: int | None) -> None:
        """A round adds at most a quarter or one block, so that a target is not far overshot."""
        size, replicates = self._sequences.size, self._settings.replicates
        step = max(stretch(self._done, size) // 4, 1)
        end = (self._done // step + 1) * step
        if max_samples:
            end = min(end, -(-max_samples // (size * replicates)))

        def extend(sequence: int) -> None:
            more = self._interaction.sample(self._sequences, sequence, range(self._done, end))
            for sums, part in zip(self._sums, more, strict=True):
                sums[sequence] += part

        self._world.fill(self._sums, replicates, extend)
        self._done = end
        self._analyse()

    def estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """The singlets' and then the triplets' levels, and their errors."""
        spins = [self.spectrum.results[f"{spin}_excitations"] for spin in ("singlet", "triplet")]
        return np.concatenate([q.value for q in spins]), np.concatenate([q.error for q in spins])
