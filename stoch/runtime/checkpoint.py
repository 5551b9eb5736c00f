"""A checkpoint folder. Renaming `state.h5` into place is the one step that commits it.

state.h5          the method's state once it has begun, the job, and the other files' checksums
shard-G-L-R.h5    what rank R of launch L held at generation G
input-NAME.h5     orbitals, Jastrow factor, integrals and their warnings, written once

Each file also carries its own checksum. Formats 1 and 3 have none, and no L.
"""

import json
import secrets
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from stoch.runtime import claims, seals, store
from stoch.runtime.errors import InputError, MethodError
from stoch.runtime.holder import batch_job
from stoch.runtime.world import World

FORMAT_VERSION = 4
_FIRST_SEALED = 4
Arrays = Mapping[str, Any]


def _shard_name(header: Arrays, rank: int) -> str:
    launch = f"-{header['launch']}" if "launch" in header else ""
    return f"shard-{header['generation']}{launch}-{rank}"


def _names(header: Arrays) -> list[str]:
    """Of the files that belong to the state."""
    shards = [_shard_name(header, rank) for rank in range(header["shards"])]
    return [f"input-{name}" for name in header["inputs"]] + shards


def is_of_this_batch_job(folder: Path) -> bool:
    """Whether an earlier launch of this very SLURM job wrote the checkpoint."""
    if not (folder / "state.h5").is_file():
        return False
    seals.checked(
        folder / "state.h5"
    )  # a damaged one may be this job's, and is not replaced unasked
    try:
        with store.reading(folder / "state.h5", "checkpoint", FORMAT_VERSION) as file:
            writer = json.loads(file.attrs["header"]).get("batch_job")
    except InputError:
        return False
    return writer is not None and writer == batch_job()


class Checkpoint:
    """Methods are collective. With no folder, nothing is ever stored."""

    def __init__(self, world: World, folder: Path | None = None, job: Arrays | None = None) -> None:
        self.folder = folder
        self._world = world
        self._job = dict(job or {})
        self._header: dict[str, Any] = {"generation": 0, "shards": 0, "inputs": []}
        self._checksums: dict[str, str] = {}  # of the files that belong to the state
        self._launch = world.broadcast(secrets.token_hex(4)) if folder else ""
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
        """Open the stored checkpoint, or refuse if it is damaged or another job wrote it."""
        large: dict[str, Any] = {}

        def open_() -> tuple[dict[str, Any], dict[str, Any]]:
            header, state = self._open()
            large.update({n: state.pop(n) for n in list(state) if n.startswith("large/")})
            return header, state

        self._header, state = self._world.on_root(open_)
        self._state = state | large if self.has_state else None
        self._checksums = self._verified()

    def _open(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The stored header and state, if the job is the one that wrote them."""
        if not self._path("state").is_file():
            raise InputError(f"cannot resume: there is no checkpoint in {self.folder}")
        seals.checked(self._path("state"))
        with self._reading("state") as file:
            if file.attrs["format_version"] >= _FIRST_SEALED and not seals.stated(
                self._path("state")
            ):
                raise InputError(f"{self._path('state')} is damaged: its checksum is missing")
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

    def _verified(self) -> dict[str, str]:
        """The checksums of the state's files, which must be those that it recorded."""
        world, recorded = self._world, self._header.get("checksums")
        found, failure = {}, None
        try:
            for name in _names(self._header)[world.rank :: world.size]:
                found[name] = seals.checked(self._path(name))
                if recorded is not None and found[name] != recorded[name]:
                    raise InputError(
                        f"{self._path(name)} does not belong to this checkpoint: it is damaged, "
                        "or another run wrote it"
                    )
        except InputError as error:
            failure = InputError(f"cannot resume: {error}")
        world.raise_any(failure)
        return {name: value for part in world.gather_all(found) for name, value in part.items()}

    def load(self) -> dict[str, Any] | None:
        """The saved state when resuming a method that had begun, and otherwise None.

        Only rank 0 has what was saved under "large/", which is for `World.share`.
        """
        return self._state

    def shards(self) -> Iterator[dict[str, Any] | None]:
        """This rank's turn at the saved shards. All ranks take as many turns; None is a pass."""
        count = self._header["shards"]
        for index in range(self._world.rank, count + -count % self._world.size, self._world.size):
            yield self._read(_shard_name(self._header, index)) if index < count else None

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
        header: dict[str, Any] = {
            "job": self._job,
            "generation": self._header["generation"] + 1,
            "shards": 0 if shard is None else self._world.size,
            "inputs": sorted({*self._header["inputs"], *inputs}),
            "inputs_only": bool(inputs),
            "batch_job": batch_job(),
            "launch": self._launch,
        }
        known = self._checksums | self._world.on_root(lambda: self._prepare(inputs))
        if shard is not None:
            known |= self._save_shard(_shard_name(header, self._world.rank), shard)
        header["checksums"] = {name: known[name] for name in _names(header)}
        self._world.on_root(lambda: self._commit(header, state))
        self._header, self._checksums = header, header["checksums"]
        self._last = time.monotonic()

    def _prepare(self, inputs: Mapping[str, Arrays]) -> dict[str, str]:
        """Make the folder, clear of any earlier run, and write the inputs. It gives their checksums."""
        assert self.folder is not None
        claims.confirm()
        if not self.exists:
            self.discard()
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise MethodError(f"cannot make {self.folder}: {error.strerror}") from None
        return {f"input-{n}": self._write(f"input-{n}", arrays) for n, arrays in inputs.items()}

    def _save_shard(self, name: str, shard: Arrays) -> dict[str, str]:
        """It gives the checksums of all. If any rank cannot write its own, all raise that error."""
        failure, checksum = None, ""
        try:
            checksum = self._write(name, shard)
        except MethodError as error:
            failure = error
        self._world.raise_any(failure)
        return dict(self._world.gather_all((name, checksum)))

    def _commit(self, header: dict[str, Any], state: Arrays) -> None:
        """Put the new state in place, and only then remove the older shards.

        The folder is synced in between, or a crash of the node could keep a later change to it
        and lose an earlier one.
        """
        assert self.folder is not None
        store.sync_folder(self.folder)
        self._write("state", state, header)
        store.sync_folder(self.folder)
        found = [*self.folder.glob("shard-*.h5"), *self.folder.glob(".*.h5.draft")]
        claims.confirm()  # after the listing, which then holds none of a successor's files
        for path in found:
            if path.stem not in header["checksums"]:
                path.unlink(missing_ok=True)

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

    def _write(self, name: str, arrays: Arrays, header: Arrays | None = None) -> str:
        """It gives the file's checksum."""
        with store.writing(self._path(name), "checkpoint", FORMAT_VERSION, sealed=True) as file:
            if header:
                file.attrs["header"] = json.dumps(header)
            store.put(file, arrays)
        return seals.stated(self._path(name)) or ""
