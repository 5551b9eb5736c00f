"""An exponential that the compiler can vectorise; libm's keeps a loop scalar."""

import math

import numpy as np

from stoch.runtime.jit import inline

_LOG2_E = 1.0 / math.log(2.0)
# ln 2 in two parts, so that n ln 2 is subtracted without rounding.
_LN2_HIGH = math.floor(math.log(2.0) * 2.0**32) / 2.0**32
_LN2_LOW = 1.9082149292705877e-10
_TAYLOR = tuple(1.0 / math.factorial(n) for n in range(12, -1, -1))


@inline
def decay(x: float) -> float:
    """exp(-x) for x >= 0, to 2 ulp. Past x = 300 it stays at 5e-131, clear of slow denormals."""
    x = x if x < 300.0 else 300.0
    n = np.int32(x * _LOG2_E + 0.5)
    r = (n * _LN2_HIGH - x) + n * _LN2_LOW
    c = _TAYLOR
    high = ((((c[0] * r + c[1]) * r + c[2]) * r + c[3]) * r + c[4]) * r + c[5]
    series = ((((((high * r + c[6]) * r + c[7]) * r + c[8]) * r + c[9]) * r + c[10]) * r + 1.0) * r
    return (series + 1.0) * float(np.int64((1023 - np.int64(n)) << 52).view(np.float64))


@inline(fastmath={"contract"})
def single_decay(x: np.float32) -> np.float32:
    """The same in single precision, to 2e-7. Past x = 50 it stays at 2e-22."""
    f = np.float32
    x = x if x < f(50.0) else f(50.0)
    n = np.int32(x * f(_LOG2_E) + f(0.5))
    r = (f(n) * f(0.693359375) - x) + f(n) * f(_LN2_HIGH - 0.693359375)
    high = ((f(1 / 5040) * r + f(1 / 720)) * r + f(1 / 120)) * r + f(1 / 24)
    series = (((high * r + f(1 / 6)) * r + f(0.5)) * r + f(1.0)) * r + f(1.0)
    return series * np.int32((127 - n) << 23).view(np.float32)
