"""Decorators for compiled code. Every numba function in the package goes through one of them."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from stoch.runtime.jit_cache import KernelCache

Compiled = Callable[..., Any]

# The cast from an unsigned word or a float. Inside a kernel it gives a plain integer.
signed = cast(Callable[[Any], int], np.int64)

# Without numba's runtime there is no allocation, and so no reference counting in inner loops.
LEAN: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def kernel(function: Compiled | None = None, /, **options: Any) -> Any:
    """Compile on first use, and keep the machine code on disk. Options are numba's."""
    if function is None:
        return partial(kernel, **options)
    compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        compiled._cache = KernelCache(function)
    return compiled


def lean_kernel(function: Compiled) -> Compiled:
    """A kernel that allocates nothing and returns no array."""
    return kernel(function, **LEAN)


def inline(function: Compiled | None = None, /, **options: Any) -> Any:
    """A lean helper that is merged into each kernel that calls it.

    Called from Python, it runs as plain Python.
    """
    if function is None:
        return partial(inline, **options)
    return register_jitable(**{"forceinline": True, **LEAN, **options})(function)


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._waiting = [announce]

    def on_start(self, _: Any) -> None:
        if self._waiting:
            self._waiting.pop()()

    def on_end(self, _: Any) -> None:
        pass


def on_first_compilation(announce: Callable[[], None]) -> AbstractContextManager[Any]:
    """Within this block, call `announce` when a kernel is first missing from the cache."""
    return event.install_listener("numba:compile", _FirstCompilation(announce))
