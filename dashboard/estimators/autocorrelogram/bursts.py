"""Whether a fast decay is only the tail of bursts.

Bursts of random length give a true exponential, so the curve alone cannot say. But their pairs are
chained by short intervals: after a silence of 16 ms, the neuron is no likelier to fire than later.
"""

import math

import numpy as np

from dashboard.estimators.autocorrelogram.counts import Pairs
from dashboard.recording.spikes import Floats

ALWAYS_A_TAIL_S = 0.008

_TAIL_IF_CHAINED_S = 0.035
# The ends of an early and a late stretch, for pairs and for intervals.
_LAGS_S = np.array([0.009, 0.023, 0.079, 0.25])
_INTERVALS_S = np.array([0.0155, 0.0355, 0.0795, 0.2495])
_UNCHAINED_SHARE, _STANDARD_ERRORS = 0.3, 2
_FEWEST_INTERVALS = 20


def longest_tail_s(times_s: Floats, pairs: Pairs) -> float:
    """A decay that is faster than this belongs to bursts."""
    edges = pairs.edges_s.searchsorted(_LAGS_S)
    if edges[-1] >= len(pairs.edges_s) - 2:
        return ALWAYS_A_TAIL_S
    excess, expected = (np.add.reduceat(own.sum(axis=0), edges) for own in pairs[:2])
    early, late = 1 + excess[::2] / expected[::2]
    if not early > 1.7 * late > 0:
        return ALWAYS_A_TAIL_S
    longer = np.count_nonzero(np.diff(times_s) >= _INTERVALS_S[:, None], axis=1)
    ended = longer[::2] - longer[1::2]
    if min(ended[1], longer[-1]) < _FEWEST_INTERVALS:
        return ALWAYS_A_TAIL_S
    hazards = np.log(np.add(longer[::2], [1, 0]) / longer[1::2]) / np.diff(_INTERVALS_S)[::2]
    most = hazards[0] / hazards[1] * math.exp(_STANDARD_ERRORS * math.sqrt((1 / (ended + 1)).sum()))
    is_chained = most - 1 < _UNCHAINED_SHARE * (early / late - 1)
    return _TAIL_IF_CHAINED_S if is_chained else ALWAYS_A_TAIL_S
