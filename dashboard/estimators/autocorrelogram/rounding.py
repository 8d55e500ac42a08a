"""Times that were rounded to steps wider than the first bins, such as a raster's or a camera's.

Their pairs lie on a comb, which no smooth curve fits. Spreading each spike over its step fills the
comb in, and blurs only lags under that step.
"""

import numpy as np

from dashboard.recording.spikes import Floats

_FINEST_S, _COARSEST_S = 0.0021, 0.051
_MOST_INTERVALS, _FEWEST_MULTIPLES = 300, 8
_LEAST_SHARE, _TOLERANCE = 0.7, 0.03


def without_rounding(times_s: Floats) -> Floats:
    if not (step_s := rounding_step_s(times_s)):
        return times_s
    shifts = np.random.default_rng(len(times_s)).uniform(-0.5, 0.5, len(times_s))
    return np.sort(times_s + step_s * shifts)


def rounding_step_s(times_s: Floats) -> float:
    """0 if there is none. Clock-like firing, with its few distinct intervals, is not rounding."""
    intervals_s = np.diff(times_s[:_MOST_INTERVALS])
    shortest_s = np.unique(intervals_s[intervals_s > _FINEST_S].round(5))[:4]
    steps_s = np.sort((shortest_s[:, None] / [1, 2, 3]).ravel())[::-1]
    steps_s = steps_s[(steps_s > _FINEST_S) & (steps_s < _COARSEST_S)]
    multiples = intervals_s / steps_s[:, None]
    is_whole = np.abs(multiples - multiples.round()) < _TOLERANCE
    for row in np.flatnonzero(is_whole.sum(axis=1) > _LEAST_SHARE * len(intervals_s)):
        if len(np.unique(multiples[row, is_whole[row]].round())) >= _FEWEST_MULTIPLES:
            return float(steps_s[row])
    return 0.0
