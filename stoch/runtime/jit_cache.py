"""A disk cache for kernels that many ranks can share.

Numba's own cache rewrites an index file, which races between ranks, and misses a change in a
helper that lives in another file. Here each kernel is one file, named by a hash of all the source
that it can see, and put in place by an atomic rename.
"""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^(?:from (stoch[\w.]*) import (\([^)]*\)|.*)|import (stoch[\w.]*))", re.M)


def cache_folder() -> Path:
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache")) / "stoch"


@cache
def _source(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the modules of this package that it imports."""
    text = path.read_text(encoding="utf-8")
    modules = []
    for package, names, plain in _IMPORT.findall(text):
        modules += [plain or package, *(f"{package}.{n}" for n in re.findall(r"\w+", names))]
    files = [_ROOT / (module.replace(".", "/") + ".py") for module in modules]
    return hashlib.sha256(text.encode()).digest(), [file for file in files if file.is_file()]


@cache
def _visible_source(path: Path) -> bytes:
    seen, waiting = {path}, [path]
    while waiting:
        new = set(_source(waiting.pop())[1]) - seen
        seen |= new
        waiting += new
    return b"".join(sorted(_source(file)[0] for file in seen))


class KernelCache(NullCache):
    """A missing, damaged or read-only cache only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        code = self._function.__code__
        cells = [cell.cell_contents for cell in self._function.__closure__ or ()]
        arguments = getattr(signature, "args", signature)
        facts = (
            (self._function.__module__, code.co_firstlineno, str(arguments), cells),
            (sys.version, numba.__version__, codegen.magic_tuple()),
            os.environ.get("NUMBA_BOUNDSCHECK"),
        )
        source = _visible_source(Path(code.co_filename).resolve())
        digest = hashlib.sha256(source + repr(facts).encode()).hexdigest()
        return cache_folder() / f"{code.co_name}-{digest[:32]}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            stored = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(stored[32:]))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return
        payload = dumps(cres._reduce())
        with contextlib.suppress(OSError):
            path = self._path(sig, cres.codegen)
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(f".{uuid.uuid4().hex}")
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
