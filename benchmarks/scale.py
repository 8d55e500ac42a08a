"""A cohort the size of the paper's, and one a tenth of it. Needs 4 GB of disk."""

import tempfile
from pathlib import Path

from benchmarks.cohorts import store_cohort
from benchmarks.processes import run_command
from dashboard.jobs.executors.cores import available_cores
from dashboard.workspace.workspace import Workspace

_NEURONS = 17_500
_SPIKES_EACH = 20_000


def main() -> None:
    seconds = []
    for n_neurons in (_NEURONS // 10, _NEURONS // 2, _NEURONS):
        with tempfile.TemporaryDirectory() as name:
            home = Path(name)
            cohort = store_cohort(Workspace(home), n_neurons, _SPIKES_EACH)
            output, workers = home / "fits.csv", available_cores()
            usage = run_command(home, "fit", cohort.id, "-o", output, "--workers", workers)
            seconds.append(usage.seconds)
            print(
                f"{n_neurons:6,} simulated neurons, {cohort.spikes.offsets[-1]:11,} spikes, "
                f"{workers} workers: {usage.seconds:5.1f} s, "
                f"at most {usage.peak_private_mb:.0f} MB private per process"
            )
    print(f"Ten times the data takes {seconds[-1] / seconds[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
