"""Writes HANDE's input, runs its binary, and reads its table."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import ONE_THREAD

REPORT = 10


def _lua(table: dict[str, Any]) -> str:
    return "{" + ", ".join(f"{key} = {json.dumps(value)}" for key, value in table.items()) + "}"


def run(
    binary: Path, fcidump: Path, walkers: int, iterations: int, deterministic: int = 0, **qmc: Any
) -> dict[str, np.ndarray]:
    """The series, under our names. The deterministic space starts at a time of 3 / Eh."""
    qmc = {
        "init_pop": walkers // 10,
        "target_population": walkers,
        "mc_cycles": REPORT,
        "nreports": iterations // REPORT,
        "state_size": 4 * walkers,
        "spawned_state_size": 4 * walkers,
        "real_amplitudes": True,
        "spawn_cutoff": 0.01,
        "initiator": True,
        "initiator_threshold": 3,
        "shift_damping": 0.2,
        "shift_harmonic_crit_damp": True,
        "pattempt_update": False,
    } | qmc
    tables = f"sys = read_in {_lua({'int_file': str(fcidump)})}, qmc = {_lua(qmc)}"
    if deterministic:
        start = max(int(3 / qmc["tau"]), 400)
        tables += f", semi_stoch = {_lua({'size': deterministic, 'start_iteration': start, 'space': 'high'})}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.lua").write_text(f"fciqmc {{{tables}}}\n")
        done = subprocess.run(
            [binary.resolve(), "in.lua"],
            cwd=folder,
            env=ONE_THREAD,
            capture_output=True,
            text=True,
            check=True,
        )
    fields = (line.split() for line in done.stdout.splitlines())
    rows = np.array(
        [row for row in fields if len(row) == 9 and row[0].isdecimal() and "E" in row[1]], float
    )[1:]
    series = dict(
        zip(("iteration", "shift", "numerator", "denominator", "walkers"), rows.T, strict=False)
    )
    return series | {"seconds": np.cumsum(REPORT * rows[:, 8])}
