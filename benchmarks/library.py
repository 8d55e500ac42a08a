"""`tauscope.fit` on trains in memory, against the bare estimator on the same trains."""

import time
import warnings
from collections.abc import Callable

import numpy as np

import tauscope
from dashboard.estimators.registry import ESTIMATORS
from dashboard.estimators.windows import without_trials
from dashboard.jobs.executors.cores import available_cores
from dashboard.recording.simulate import fluctuating_train
from dashboard.recording.spikes import Floats, SpikeTrains

_NEURONS, _RATE_HZ, _REPEATS = 1000, 5, 5
_CASES = (("isi", 600), ("isi", 3600), ("spike-count", 600))


def least_times_s(*calls: Callable[[], object]) -> Floats:
    """Wall and CPU time for each. They take turns, so that a busy machine slows all alike."""
    times_s = []
    for call in calls * (_REPEATS + 1):
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        call()
        times_s.append([time.perf_counter() - wall_s, time.process_time() - cpu_s])
    return np.reshape(times_s, (-1, len(calls), 2))[1:].min(axis=0)


def measure(name: str, duration_s: float) -> str:
    rng, estimator = np.random.default_rng(0), ESTIMATORS[name]
    pool = [fluctuating_train(rng, _RATE_HZ, duration_s, 0.15, 2) for _ in range(50)]
    # Thinning tells them apart, at a small part of the cost of simulating each.
    trains = [own[rng.random(len(own)) < 0.95] for own in pool * (_NEURONS // len(pool))]
    settings = estimator.settings()
    windows = [without_trials(np.array([[0.0, duration_s]]), settings)] * len(trains)
    bare, whole = least_times_s(
        lambda: estimator.fit(SpikeTrains.of(trains), windows, settings),
        lambda: tauscope.fit(trains, estimator=name),
    )
    return (
        f"{name:12}{sum(map(len, trains)) // len(trains):>8,}{bare[0]:>10.3f}{whole[0]:>10.3f}"
        f"{whole[0] / bare[0]:>8.2f}{whole[1] / bare[1]:>8.2f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", tauscope.TauscopeWarning)
    print(f"{_NEURONS:,} simulated neurons, on {available_cores()} cores. The target is 1.5.")
    print(f"{'estimator':12}{'spikes':>8}{'bare (s)':>10}{'fit (s)':>10}{'ratio':>8}{'of CPU':>8}")
    for case in _CASES:
        print(measure(*case))
