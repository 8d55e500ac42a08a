"""The flags that depend on the spikes alone, whatever the estimator."""

from collections.abc import Sequence

import numpy as np

from dashboard.recording.flags import FEWEST_SPIKES, Flag, bits_of
from dashboard.recording.intervals import equal_shares, total_s
from dashboard.recording.spikes import Floats, Integers, SpikeTrains

_DRIFT_BLOCKS = 5
_DRIFT_FACTOR = 2.5
_DRIFT_STANDARD_ERRORS = 6
_REFRACTORY_S = 0.0015


def train_flags(trains: SpikeTrains, windows: Sequence[Floats]) -> Integers:
    from dashboard.estimators.pair_counts import count_short_spans

    # Most neurons share their window with many others.
    distinct = {id(window): window for window in windows}
    edges = {key: equal_shares(window, _DRIFT_BLOCKS) for key, window in distinct.items()}
    durations_s = {key: total_s(window) for key, window in distinct.items()}
    ends = np.empty((len(trains), _DRIFT_BLOCKS + 1))
    for row, (train, window) in enumerate(zip(trains, windows, strict=True)):
        ends[row] = train.searchsorted(edges[id(window)])
    violations = count_short_spans(trains, 1, _REFRACTORY_S)

    blocks, counts = np.diff(ends), trains.counts
    most, least = blocks.max(axis=1), blocks.min(axis=1)
    duration_s = np.array([durations_s[id(window)] or np.inf for window in windows])
    by_chance = counts**2 * _REFRACTORY_S / duration_s
    return bits_of(
        {
            Flag.FEW_SPIKES: counts < FEWEST_SPIKES,
            Flag.DRIFT: (most > _DRIFT_FACTOR * least)
            & (most - least > _DRIFT_STANDARD_ERRORS * np.sqrt(most + least)),
            Flag.REFRACTORY_VIOLATIONS: (violations >= 5)
            & (violations > np.minimum(0.01 * counts, 0.25 * by_chance)),
        }
    )
