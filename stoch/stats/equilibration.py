"""Where a series has forgotten its start."""

import numpy as np

_BATCHES = 200


def start(series: np.ndarray) -> int:
    """The rows to drop, by the marginal standard error rule (White, Simulation 69, 323 (1997)).

    The rule picks the cut that leaves the smallest naive error. Only the first half is searched,
    so an answer near the middle means that the series is still drifting.
    """
    width = max(1, len(series) // _BATCHES)
    count = len(series) // width
    if count < 4:
        return 0
    batches = np.reshape(series[: count * width], (count, width)).mean(axis=1)
    backwards = batches[::-1] - batches[-1]
    kept = np.arange(1, count + 1)
    variance = np.cumsum(backwards**2) / kept - (np.cumsum(backwards) / kept) ** 2
    return width * int(np.argmin((variance / kept)[::-1][: count // 2 + 1]))
