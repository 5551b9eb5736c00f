"""The threshold that picks the largest of numbers that are spread over the ranks."""

import numpy as np
from numpy import uint64

from stoch.runtime.world import World

_DIGIT = 12  # bits of a merit that are settled in one sum over the ranks
UNREAD_BITS = 64 % _DIGIT  # the lowest ones


def least_of_best(merits: np.ndarray, count: int, world: World) -> uint64:
    """Collective: a merit that `count` of all ranks' reach, or more if they tie with it."""
    least = 0
    for shift in range(64 - _DIGIT, 0, -_DIGIT):
        digits = (merits >> uint64(shift)).view(np.int64) & (2**_DIGIT - 1)
        counts = world.total(np.bincount(digits, minlength=2**_DIGIT))
        reaching = np.cumsum(counts[::-1])[::-1]
        digit = int(np.flatnonzero(reaching >= count).max(initial=0))
        least |= digit << shift
        if reaching[digit] <= count:
            break
        count -= reaching[digit] - counts[digit]
        merits = merits[digits == digit]
    return uint64(least)
