"""Opens one MAT-file in many new processes, to catch faults that come by chance.

`python -m benchmarks.first_opening [RUNS [BUSY]]` keeps BUSY other processes spinning meanwhile.
"""

import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import scipy.io

from benchmarks.cohorts import simulated_train
from benchmarks.processes import run_command, running


def main(n_runs: int = 100, n_busy: int = 0) -> None:
    rng, outcomes = np.random.default_rng(0), Counter[str]()
    trains = np.empty(3, dtype=object)
    trains[:] = [simulated_train(rng, 2000) for _ in trains]
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        path, fits = folder / "simulated.mat", folder / "fits.csv"
        scipy.io.savemat(path, {"spike_times": trains})
        for _ in range(n_busy):
            stack.enter_context(running([sys.executable, "-c", "while 1: 0"], folder / "log", {}))
        for run in range(n_runs):
            try:
                # A new workspace each time, so that no fit is found in the cache.
                run_command(folder / f"home-{run}", "fit", path, "-o", fits, watch_memory=False)
                outcomes[fits.read_text()] += 1
            except RuntimeError as error:
                print(f"Run {run + 1} failed: {error}", flush=True)
    print(f"{outcomes.total()} of {n_runs} runs opened it; distinct results: {len(outcomes)}.")
    sys.exit(outcomes.total() < n_runs or len(outcomes) > 1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
