"""A checkpoint folder. Renaming `state.h5` into place is the one step that commits it.

state.h5          the method's state once it has begun, the job, and which files belong to it
shard-G-R.h5      what rank R held at generation G
input-NAME.h5     orbitals, Jastrow factor, integrals and their warnings, written once
"""

import json
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from stoch.runtime import store
from stoch.runtime.errors import InputError, MethodError
from stoch.runtime.world import World

FORMAT_VERSION = 3
Arrays = Mapping[str, Any]


def _batch_job() -> str | None:
    """SLURM's number for this job, which a requeued job keeps."""
    return os.environ.get("SLURM_JOB_ID")


def is_of_this_batch_job(folder: Path) -> bool:
    """Whether an earlier launch of this very SLURM job wrote the checkpoint."""
    try:
        with store.reading(folder / "state.h5", "checkpoint", FORMAT_VERSION) as file:
            writer = json.loads(file.attrs["header"]).get("batch_job")
    except InputError:
        return False
    return writer is not None and writer == _batch_job()


class Checkpoint:
    """Methods are collective. With no folder, nothing is ever stored."""

    def __init__(self, world: World, folder: Path | None = None, job: Arrays | None = None) -> None:
        self.folder = folder
        self._world = world
        self._job = dict(job or {})
        self._header: dict[str, Any] = {"generation": 0, "shards": 0, "inputs": []}
        self._state: dict[str, Any] | None = None
        self._last = time.monotonic()

    @property
    def exists(self) -> bool:
        """Whether this run has a checkpoint of its own on disk."""
        return self._header["generation"] > 0

    @property
    def has_state(self) -> bool:
        """Whether the method has saved anything, besides the inputs that came before it."""
        return self.exists and not self._header.get("inputs_only", False)

    def resume(self) -> None:
        """Open the stored checkpoint, or refuse if another job wrote it."""
        large: dict[str, Any] = {}

        def open_() -> tuple[dict[str, Any], dict[str, Any]]:
            header, state = self._open()
            large.update({n: state.pop(n) for n in list(state) if n.startswith("large/")})
            return header, state

        self._header, state = self._world.on_root(open_)
        self._state = state | large if self.has_state else None

    def _open(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The stored header and state, if the job is the one that wrote them."""
        if not self._path("state").is_file():
            raise InputError(f"cannot resume: there is no checkpoint in {self.folder}")
        with self._reading("state") as file:
            header = json.loads(file.attrs["header"])
            state = store.take(file)
        # A key that the checkpoint lacks was added by a later release.
        now, then = json.loads(json.dumps(self._job)), header["job"]
        differences = [
            f"{name} was {then[name]!r} and is now {now[name]!r}"
            for name in now
            if name in then and then[name] != now[name]
        ]
        if differences:
            raise InputError(f"cannot resume from {self.folder}: {'; '.join(differences)}")
        return header, state

    def load(self) -> dict[str, Any] | None:
        """The saved state when resuming a method that had begun, and otherwise None.

        Only rank 0 has what was saved under "large/", which is for `World.share`.
        """
        return self._state

    def shards(self) -> Iterator[dict[str, Any] | None]:
        """This rank's turn at the saved shards. All ranks take as many turns; None is a pass."""
        count = self._header["shards"]
        generation = self._header["generation"]
        for index in range(self._world.rank, count + -count % self._world.size, self._world.size):
            yield self._read(f"shard-{generation}-{index}") if index < count else None

    def save_inputs(self, inputs: Mapping[str, Arrays]) -> None:
        """Store rank 0's results of the costly stages, by name, before the method has begun."""
        self._save({}, None, inputs)

    def holds(self, name: str) -> bool:
        return name in self._header["inputs"]

    def recall(self, name: str) -> dict[str, Any]:
        """A stored input. Not collective: read it on rank 0, and pass it on."""
        return self._read(f"input-{name}")

    def due(self, interval: float) -> bool:
        return self._world.broadcast(time.monotonic() - self._last >= interval)

    def save(self, state: Arrays, shard: Arrays | None = None) -> None:
        """Store rank 0's `state`, and every rank's `shard`. A failure leaves the last checkpoint."""
        self._save(state, shard, {})

    def _save(self, state: Arrays, shard: Arrays | None, inputs: Mapping[str, Arrays]) -> None:
        if self.folder is None:
            return
        header = {
            "job": self._job,
            "generation": self._header["generation"] + 1,
            "shards": 0 if shard is None else self._world.size,
            "inputs": sorted({*self._header["inputs"], *inputs}),
            "inputs_only": bool(inputs),
            "batch_job": _batch_job(),
        }
        self._world.on_root(lambda: self._prepare(inputs))
        if shard is not None:
            self._save_shard(f"shard-{header['generation']}-{self._world.rank}", shard)
        self._world.on_root(lambda: self._commit(header, state))
        self._header = header
        self._last = time.monotonic()

    def _prepare(self, inputs: Mapping[str, Arrays]) -> None:
        """Make the folder, clear of any earlier run, and write the inputs."""
        assert self.folder is not None
        if not self.exists:
            self.discard()
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise MethodError(f"cannot make {self.folder}: {error.strerror}") from None
        for name, arrays in inputs.items():
            self._write(f"input-{name}", arrays)

    def _save_shard(self, name: str, shard: Arrays) -> None:
        """If any rank cannot write its shard, every rank raises that error."""
        failure = None
        try:
            self._write(name, shard)
        except MethodError as error:
            failure = error
        self._world.raise_any(failure)

    def _commit(self, header: dict[str, Any], state: Arrays) -> None:
        """Put the new state in place, and only then remove the older shards.

        The folder is synced in between, or a crash of the node could keep a later change to it
        and lose an earlier one.
        """
        assert self.folder is not None
        store.sync_folder(self.folder)
        self._write("state", state, header)
        store.sync_folder(self.folder)
        current = {f"shard-{header['generation']}-{rank}" for rank in range(header["shards"])}
        for path in (*self.folder.glob("shard-*.h5"), *self.folder.glob(".*.h5.draft")):
            if path.stem not in current:
                path.unlink()

    def discard(self) -> None:
        """Remove an earlier run's checkpoint, and none of the user's files. Rank 0 calls it."""
        if self.folder is not None and self.folder.is_dir():
            for pattern in ("state.h5", "shard-*.h5", "input-*.h5"):
                for path in self.folder.glob(pattern):
                    path.unlink()

    def _path(self, name: str) -> Path:
        assert self.folder is not None
        return self.folder / f"{name}.h5"

    def _reading(self, name: str) -> Any:
        return store.reading(self._path(name), "checkpoint", FORMAT_VERSION)

    def _read(self, name: str) -> dict[str, Any]:
        with self._reading(name) as file:
            return store.take(file)

    def _write(self, name: str, arrays: Arrays, header: Arrays | None = None) -> None:
        with store.writing(self._path(name), "checkpoint", FORMAT_VERSION) as file:
            if header:
                file.attrs["header"] = json.dumps(header)
            store.put(file, arrays)
