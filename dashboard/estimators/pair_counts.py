"""Histograms of the intervals between each spike and those that follow it."""

import numpy as np
from numba import njit

from dashboard.recording.spikes import Floats, Integers, SpikeTrains

_BLOCK = 1024


def count_intervals(
    trains: SpikeTrains,
    *,
    bin_s: float,
    n_bins: int,
    max_lag_s: float,
    following_spikes: int,
    centred: bool = True,
) -> Integers:
    """Count intervals with 0 < interval < `max_lag_s` in bins centred on 0, `bin_s`, ...

    Unless `centred`, the bins begin there instead. The last bin takes every interval beyond it.
    Returns a row per train.
    """
    counts = np.zeros((len(trains), max(n_bins, int(max_lag_s / bin_s) + 2)), dtype=np.int64)
    _count(
        trains.times_s,
        trains.offsets,
        1 / bin_s,
        centred / 2,
        float(max_lag_s),
        following_spikes,
        counts,
    )
    counts[:, n_bins - 1] += counts[:, n_bins:].sum(axis=1)
    return counts[:, :n_bins]


def count_short_spans(trains: SpikeTrains, n_intervals: int, under_s: float) -> Integers:
    """For each train, how many runs of so many intervals in a row take less than `under_s`."""
    counts = np.empty(len(trains), np.int64)
    _count_short_spans(trains.times_s, trains.offsets, n_intervals, float(under_s), counts)
    return counts


@njit(cache=True, nogil=True)
def _count_short_spans(
    times_s: Floats, offsets: Integers, n_intervals: int, under_s: float, counts: Integers
) -> None:
    for neuron in range(len(counts)):
        train = times_s[offsets[neuron] : offsets[neuron + 1]]
        later, count = train[n_intervals:], 0
        for spike in range(len(later)):
            count += later[spike] - train[spike] < under_s
        counts[neuron] = count


@njit(cache=True, nogil=True)
def _count(
    times_s: Floats,
    offsets: Integers,
    bins_per_s: float,
    shift: float,
    max_lag_s: float,
    following_spikes: int,
    counts: Integers,
) -> None:
    """Takes a block of spikes through their first followers, then their second, and so on.

    A spike leaves the block once its follower is too late. That is done by arithmetic: a loop per
    spike would end on a mispredicted branch, and take twice as long. Indices are unsigned to
    spare numba's test for negative ones.
    """
    origins, lags_s = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK)
    for neuron in range(len(offsets) - 1):
        histogram, stop = counts[neuron], offsets[neuron + 1]
        for start in range(offsets[neuron], stop, _BLOCK):
            n_open = min(_BLOCK, stop - start)
            for slot in range(n_open):
                origins[slot] = start + slot
            for step in range(1, following_spikes + 1):
                while n_open and np.int64(origins[n_open - 1]) + step >= stop:
                    n_open -= 1
                if not n_open:
                    break
                kept = np.uint64(0)
                for slot in range(n_open):
                    origin = origins[np.uint64(slot)]
                    lag_s = times_s[origin + np.uint64(step)] - times_s[origin]
                    origins[kept], lags_s[kept] = origin, lag_s
                    kept += np.uint64(lag_s < max_lag_s)
                n_open = int(np.int64(kept))
                for slot in range(n_open):
                    lag_s = lags_s[np.uint64(slot)]
                    # Also keeps the index in bounds if the stored times were ever damaged.
                    if lag_s > 0:
                        histogram[np.uint32(lag_s * bins_per_s + shift)] += 1
