"""What each command costs at ten times the neurons, the duration and the sessions.

Each starts from an empty cache, in one process, on a simulated recording. Processor time includes
starting up, and memory is the most that was resident, with the libraries and the mapped spikes.
"""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.day import store_day
from benchmarks.processes import TAUSCOPE
from dashboard.workspace.workspace import Workspace

BASE: dict[str, Any] = {"n_neurons": 20, "n_areas": 2, "hours": 1, "n_trials": 1000}
SIZES: dict[str, dict[str, Any]] = {
    "base": {},
    "10 x neurons": {"n_neurons": 200},
    "10 x duration": {"hours": 10, "n_trials": 10_000},
    "10 x sessions": {"n_sessions": 10},
}
ANALYSES = (
    "fit -o fits.csv",
    "stats -o stats.json",
    "compare --by area -o comparison.json",
    "coding --max-pairs 50 --max-triplets 50 -o coding",
    "communication -o communication",
    "report -o report.html",
)
COMMANDS = (
    *(f"{analysis} day --workers 1" for analysis in ANALYSES),
    "export day -o day.tauscope",
    "import day.tauscope --name copy",
)


def cost(home: Path, command: str, **variables: str) -> tuple[float, float]:
    """Processor seconds and megabytes."""
    Workspace(home).cache.clear()
    arguments = [*TAUSCOPE, *command.split()]
    environment = os.environ | {"TAUSCOPE_HOME": str(home)} | variables
    with (home / "log").open("w") as log:
        process = subprocess.Popen(arguments, cwd=home, env=environment, stdout=log, stderr=log)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise RuntimeError((home / "log").read_text())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    for name, size in SIZES.items():
        with tempfile.TemporaryDirectory() as folder:
            store_day(Workspace(Path(folder)), **BASE | size)
            for command in COMMANDS:
                cpu_s, memory_mb = cost(Path(folder), command)
                print(
                    f"{name:14} {command.split()[0]:14} {cpu_s:5.1f} s {memory_mb:5.0f} MB",
                    flush=True,
                )


if __name__ == "__main__":
    main()
