"""Histograms of the intervals between each spike and those that follow it."""

import numpy as np
from numba import njit

from dashboard.recording.spikes import Floats, Integers, SpikeTrains


def count_intervals(
    trains: SpikeTrains, *, bin_s: float, n_bins: int, max_lag_s: float, following_spikes: int
) -> Integers:
    """Count intervals with 0 < interval < `max_lag_s` in bins centred on 0, `bin_s`, ...

    The last bin takes every interval beyond its centre. Returns a row per train.
    """
    counts = np.zeros((len(trains), max(n_bins, int(max_lag_s / bin_s) + 2)), dtype=np.int64)
    _count(trains.times_s, trains.offsets, 1 / bin_s, float(max_lag_s), following_spikes, counts)
    counts[:, n_bins - 1] += counts[:, n_bins:].sum(axis=1)
    return counts[:, :n_bins]


@njit(cache=True, nogil=True)
def _count(
    times_s: Floats,
    offsets: Integers,
    bins_per_s: float,
    max_lag_s: float,
    following_spikes: int,
    counts: Integers,
) -> None:
    for neuron in range(len(offsets) - 1):
        histogram = counts[neuron]
        stop = offsets[neuron + 1]
        for first in range(offsets[neuron], stop):
            origin_s = times_s[first]
            # Unsigned indices spare numba's test for negative ones.
            for later in range(first + 1, min(first + 1 + following_spikes, stop)):
                lag_s = times_s[np.uint64(later)] - origin_s
                if lag_s >= max_lag_s:
                    break
                # Also keeps the index in bounds if the stored times were ever damaged.
                if lag_s > 0:
                    histogram[np.uint32(lag_s * bins_per_s + 0.5)] += 1
