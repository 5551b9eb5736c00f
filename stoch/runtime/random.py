"""Counter-based random numbers: a draw depends on its key and counter, never on who draws it.

The generator is SplitMix64 (Steele, Lea and Flood, OOPSLA 2014), read at any position.
"""

import math

import numpy as np

from stoch.runtime.jit import LEAN, kernel, signed

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_small = kernel(forceinline=True, **LEAN)


@_small
def mix(word: np.uint64) -> np.uint64:
    """A bijection on 64 bits in which every input bit reaches every output bit."""
    x = np.uint64(word)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@_small
def bits(stream: np.uint64, counter: int) -> np.uint64:
    """64 random bits."""
    return mix(np.uint64(stream) + (np.uint64(counter) + np.uint64(1)) * _GOLDEN)


@_small
def key(seed: int, first: int, second: int) -> np.uint64:
    """The stream named by a seed and two labels. From Python, wrap it in `np.uint64`."""
    return bits(bits(bits(np.uint64(0), seed), first), second)


@_small
def uniform(stream: np.uint64, counter: int) -> float:
    """Uniform in the open interval (0, 1)."""
    return (signed(bits(stream, counter) >> np.uint64(12)) + 0.5) * 2.0**-52


@_small
def normal(stream: np.uint64, counter: int) -> float:
    """A standard normal deviate (Box-Muller), independent for each counter."""
    inner = bits(stream, counter)
    radius = math.sqrt(-2.0 * math.log(uniform(inner, 0)))
    return radius * math.cos(2.0 * math.pi * uniform(inner, 1))


@_small
def choose(count: int, u: float) -> tuple[int, float]:
    """One of `count` equal choices, and a fresh uniform number made of what is left of u."""
    scaled = u * count
    index = min(signed(scaled), count - 1)
    return index, scaled - index
