"""The process that holds a claim, and whether it still lives."""

import json
import os
import platform
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

_ENDED = ("Z", "X")  # states of a process


def batch_job() -> str | None:
    """SLURM's number for this job, which a requeued job keeps."""
    return os.environ.get("SLURM_JOB_ID")


def _restarts() -> int:
    text = os.environ.get("SLURM_RESTART_COUNT", "")
    return int(text) if text.isdecimal() else 0


def _process_table() -> str:
    """The same for two processes of a host only if a process's number means the same to both."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return ""


def _state_and_birth(process: int) -> tuple[str, str]:
    """Empty where the system does not tell."""
    try:
        fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
        return fields[0], fields[19]
    except (OSError, IndexError):
        return "", ""


@dataclass(frozen=True)
class Holder:
    host: str = ""
    table: str = ""
    process: int = 0
    birth: str = ""  # tells it from a later process with the same number
    job: str | None = None
    restarts: int = 0
    file: str = ""  # where it put this record

    @classmethod
    def this_process(cls, file: Path) -> Self:
        birth = _state_and_birth(process := os.getpid())[1]
        return cls(
            platform.node(), _process_table(), process, birth, batch_job(), _restarts(), str(file)
        )

    @classmethod
    def read(cls, file: Path) -> Self:
        """An unknown holder, if a crash has left no whole record."""
        with suppress(OSError, ValueError, TypeError):
            found = cls(**json.loads(file.read_bytes()))
            if type(found.process) is type(found.restarts) is int and 0 < found.process < 2**31:
                return found
        return cls()

    def write(self, file: Path) -> None:
        file.write_text(json.dumps(asdict(self)))

    def is_alive(self, file: Path) -> bool | None:
        """None if that cannot be told from here. `file` is where the record was found."""
        if self.job and self.job == batch_job() and self.restarts < _restarts():
            return False  # SLURM has ended that launch, and requeued it as this one
        if (self.host, self.table) != (platform.node(), _process_table()):
            return None
        try:
            os.kill(self.process, 0)  # sends nothing
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
        state, birth = _state_and_birth(self.process)
        if state in _ENDED or (birth and birth != self.birth):
            return False
        # A record that is not where it was put may be a copy, which its writer does not hold.
        return True if birth and self.file == str(file) else None

    def __str__(self) -> str:
        if not self.process:
            return "another launch"
        job = f", in SLURM job {self.job}" if self.job else ""
        return f"another launch (process {self.process} on {self.host}{job})"
