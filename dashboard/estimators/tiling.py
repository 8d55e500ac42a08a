"""The sums that a tiling coefficient is made of."""

import numpy as np
from numba import njit

from dashboard.recording.spikes import Floats, Integers

_N_SUMS = 7
_NO_TIME_S = 1e-6


def tiling_sums(times_s: Floats, windows: Floats, lags_s: Floats, half_window_s: float) -> Floats:
    """By window and lag: its length; then spikes, matched spikes and tiled time, of A and of B.

    A is the spikes at or after the lag, moved back by it. B is those that the lag keeps inside.
    """
    firsts, stops = (
        times_s.searchsorted(windows[:, 0]),
        times_s.searchsorted(windows[:, 1], "right"),
    )
    # A spike at the very join of two windows belongs to the later one.
    stops[:-1] = np.minimum(stops[:-1], firsts[1:])
    sums = np.zeros((len(windows), len(lags_s), _N_SUMS))
    _add(np.array(times_s), np.array(windows), firsts, stops, lags_s, half_window_s, sums)
    return sums


@njit(cache=True, nogil=True)
def _add(
    times_s: Floats,
    windows: Floats,
    firsts: Integers,
    stops: Integers,
    lags_s: Floats,
    reach_s: float,
    sums: Floats,
) -> None:
    for window in range(len(windows)):
        own_s = times_s[firsts[window] : stops[window]]
        for spike in range(len(own_s)):
            own_s[spike] -= windows[window, 0]
        for step, lag_s in enumerate(lags_s):
            length_s = windows[window, 1] - windows[window, 0] - lag_s
            if length_s < _NO_TIME_S:
                break
            a, b = own_s[np.searchsorted(own_s, lag_s) :], own_s[: np.searchsorted(own_s, length_s)]
            into = sums[window, step]
            into[0], into[1], into[2] = length_s, len(a), len(b)
            into[3], into[4] = _matched(a, b, -lag_s, reach_s), _matched(b, a, lag_s, reach_s)
            into[5], into[6] = (
                _tiled(a, lag_s, length_s, reach_s),
                _tiled(b, 0.0, length_s, reach_s),
            )


@njit(cache=True, nogil=True)
def _matched(times_s: Floats, others_s: Floats, shift_s: float, reach_s: float) -> int:
    """How many of the times, once shifted, have one of the others within reach.

    It steps through both by arithmetic, since which is behind cannot be predicted.
    """
    spike = other = n_matched = 0
    while spike < len(times_s) and other < len(others_s):
        ahead_s = others_s[other] - (times_s[spike] + shift_s)
        is_behind = ahead_s < -reach_s
        n_matched += abs(ahead_s) <= reach_s
        other += is_behind
        spike += 1 - is_behind
    return n_matched


@njit(cache=True, nogil=True, fastmath={"reassoc", "nnan", "nsz"})
def _tiled(times_s: Floats, origin_s: float, length_s: float, reach_s: float) -> float:
    if not len(times_s):
        return 0.0
    tiled_s = min(times_s[0] - origin_s, reach_s) + min(origin_s + length_s - times_s[-1], reach_s)
    for spike in range(1, len(times_s)):
        tiled_s += min(times_s[spike] - times_s[spike - 1], 2 * reach_s)
    return tiled_s
