"""Population control (Yang, Pahl and Brand, J. Chem. Phys. 153, 174103 (2020)).

The shift is a critically damped controller of ln N. It is stiff while the population grows, and
then relaxes, so that its own noise is small.
"""

import math
from dataclasses import dataclass

_STIFF, _RELAXED = 0.3, 0.01  # the damping in one step
_HEADROOM = (
    0.95  # of the target until the first deterministic space, whose new initiators cause a spurt
)
_FASTEST = 0.05  # growth of ln N in one step


@dataclass
class Control:
    target: int
    shift: float = 0.0  # counted from the reference energy
    previous: float = 0.0  # the population one step ago
    grown: int = 0  # the iteration at which it came close to the target; 0 until then
    disturbed: int = 0  # the iteration at which the deterministic space last changed, and with it the growth rate

    def update(self, population: float, iteration: int, time_step: float) -> None:
        """S -= (damping / time_step) (ln(N / N_previous) - wanted).

        The wanted growth is -(damping / 4) ln(N / target), which damps critically.
        """
        population = max(population, 1.0)
        excess = math.log(population / self.target / (1 if self.disturbed else _HEADROOM))
        if not self.grown and abs(excess) < 0.1:
            self.grown = iteration
        since = iteration - max(self.grown, self.disturbed) if self.grown else 0
        damping = max(_RELAXED, _STIFF / (1 + since / 30))
        wanted = min(max(-damping / 4 * excess, -_FASTEST), _FASTEST)
        self.shift -= (
            damping / time_step * (math.log(population / (self.previous or population)) - wanted)
        )
        self.previous = population
