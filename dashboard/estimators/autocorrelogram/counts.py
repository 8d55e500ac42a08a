"""Pairs of spikes by lag, against the number that a steady rate would give.

Pairs are counted within windows, and each lag is set against the time over which it could be
seen. The last bin is an anchor for the baseline: lags far past the rest, counted with the windows
laid end to end, so that short trials have it too.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from dashboard.recording.spikes import Floats, Integers

_FINE_EDGES_MS = (0, 2, 4, 6, 8, 10, 12)
_GROWTH = 1.26
_ANCHOR_REACH = 5
# Clocks tick in whole or half milliseconds, and rounding must not decide a lag's bin.
_OFF_THE_TICKS_S = 0.00051
_MOST_BLOCKS = 40
_SHORTEST_BLOCK_S = 1.0


class Pairs(NamedTuple):
    excess: Floats
    """By block of time and bin: pairs beyond those expected."""
    expected: Floats
    """Likewise. It is 0 for a lag that fits in no window."""
    n_spikes: int
    rate_hz: float
    bins_s: Floats
    """A row of two ends for each."""


@lru_cache(maxsize=8)
def _bins(max_lag_ms: int) -> tuple[Floats, Integers]:
    """The edges, and the bin of each whole millisecond. Bins widen as the lag grows."""
    n_wide = round(np.log(max_lag_ms / _FINE_EDGES_MS[-1]) / np.log(_GROWTH))
    wide_ms = np.geomspace(_FINE_EDGES_MS[-1], max_lag_ms, n_wide + 1)[1:].round()
    edges_ms = np.concatenate([_FINE_EDGES_MS, wide_ms, [_ANCHOR_REACH * max_lag_ms]])
    bin_of_ms = np.minimum(
        edges_ms.searchsorted(np.arange(max_lag_ms + 2), "right") - 1, len(edges_ms) - 3
    )
    return np.maximum(edges_ms / 1000 - _OFF_THE_TICKS_S, 0), bin_of_ms


def count_pairs(times_s: Floats, windows: Floats, max_lag_ms: int) -> Pairs:
    edges_s, bin_of_ms = _bins(max_lag_ms)
    # Copies, so that numba compiles one version whether or not these are read-only.
    counted = _count(np.array(times_s), np.array(windows, order="C"), edges_s, bin_of_ms)
    return Pairs(*counted, np.column_stack([edges_s[:-1], edges_s[1:]]))


@njit(cache=True, nogil=True, error_model="numpy")
def _count(
    times_s: Floats, windows: Floats, edges_s: Floats, bin_of_ms: Integers
) -> tuple[Floats, Floats, int, float]:
    joined_s, firsts, ends_s = _end_to_end(times_s, windows)
    total_s, n_bins = ends_s[-1], len(edges_s) - 1
    n_blocks = max(1, min(_MOST_BLOCKS, int(total_s / _SHORTEST_BLOCK_S)))
    excess, expected = np.zeros((n_blocks, n_bins)), np.zeros((n_blocks, n_bins))
    if not len(joined_s) or not total_s > 0:
        return excess, expected, 0, 0.0
    rate_hz, window = len(joined_s) / total_s, 0
    for block in range(n_blocks):
        start_s, stop_s = total_s * block / n_blocks, total_s * (block + 1) / n_blocks
        excess[block, -1] = _far_pairs(joined_s, start_s, stop_s, edges_s[-2], edges_s[-1])
        _centre(
            joined_s,
            start_s,
            stop_s,
            total_s,
            rate_hz,
            edges_s[-2:],
            excess[block, -1:],
            expected[block, -1:],
        )
        while window < len(windows) and ends_s[window] < stop_s:
            own_s, end_s = joined_s[firsts[window] : firsts[window + 1]], ends_s[window + 1]
            from_s, to_s = max(start_s, ends_s[window]), min(stop_s, end_s)
            _near_pairs(own_s, from_s, to_s, edges_s[-2], bin_of_ms, excess[block])
            _centre(
                own_s, from_s, to_s, end_s, rate_hz, edges_s[:-1], excess[block], expected[block]
            )
            if end_s > stop_s:
                break
            window += 1
    return excess, expected, len(joined_s), rate_hz


@njit(cache=True, nogil=True)
def _end_to_end(times_s: Floats, windows: Floats) -> tuple[Floats, Integers, Floats]:
    """The spikes on a clock that stops between windows; where each window starts, in both."""
    joined_s, n_kept, spike = np.empty(len(times_s)), 0, 0
    firsts, ends_s = np.zeros(len(windows) + 1, np.int64), np.zeros(len(windows) + 1)
    for window in range(len(windows)):
        start_s, stop_s = windows[window, 0], windows[window, 1]
        while spike < len(times_s) and times_s[spike] <= stop_s:
            if times_s[spike] >= start_s:
                joined_s[n_kept] = ends_s[window] + (times_s[spike] - start_s)
                n_kept += 1
            spike += 1
        firsts[window + 1], ends_s[window + 1] = n_kept, ends_s[window] + (stop_s - start_s)
    return joined_s[:n_kept], firsts, ends_s


@njit(cache=True, nogil=True)
def _first_from(times_s: Floats, time_s: float) -> int:
    return int(np.searchsorted(times_s, time_s))


@njit(cache=True, nogil=True)
def _near_pairs(
    times_s: Floats,
    from_s: float,
    to_s: float,
    max_lag_s: float,
    bin_of_ms: Integers,
    pairs: Floats,
) -> None:
    """Add the pairs whose first spike lies between the two times."""
    for spike in range(_first_from(times_s, from_s), _first_from(times_s, to_s)):
        for later in range(spike + 1, len(times_s)):
            lag_s = times_s[np.uint64(later)] - times_s[spike]
            if not 0 <= lag_s < max_lag_s:
                break
            pairs[np.uint64(bin_of_ms[np.uint64(1000 * (lag_s + _OFF_THE_TICKS_S))])] += 1


@njit(cache=True, nogil=True)
def _far_pairs(times_s: Floats, from_s: float, to_s: float, low_s: float, high_s: float) -> int:
    n_pairs, low, high = (
        0,
        _first_from(times_s, from_s + low_s),
        _first_from(times_s, from_s + high_s),
    )
    for spike in range(_first_from(times_s, from_s), _first_from(times_s, to_s)):
        while low < len(times_s) and times_s[low] < times_s[spike] + low_s:
            low += 1
        while high < len(times_s) and times_s[high] < times_s[spike] + high_s:
            high += 1
        n_pairs += high - low
    return n_pairs


@njit(cache=True, nogil=True)
def _centre(
    times_s: Floats,
    from_s: float,
    to_s: float,
    end_s: float,
    rate_hz: float,
    edges_s: Floats,
    excess: Floats,
    expected: Floats,
) -> None:
    """Turn pairs of spikes into pairs of deviations from the mean rate, for one stretch.

    Taking off only the mean would leave the noise of how many spikes lie near a window's ends,
    which in short trials is most of the noise.
    """
    first, stop = _first_from(times_s, from_s), _first_from(times_s, to_s)
    near_end = max(first, min(stop, _first_from(times_s, end_s - edges_s[-1])))
    after_from, after_to = first, stop
    for index in range(len(edges_s) - 1):
        low_s, width_s = edges_s[index], edges_s[index + 1] - edges_s[index]
        if from_s + low_s >= end_s:
            break
        seen_s = (near_end - first) * width_s
        for spike in range(near_end, stop):
            seen_s += min(max(end_s - times_s[spike] - low_s, 0.0), width_s)
        after_from, reached_s = _reached(times_s, after_from, from_s + low_s, width_s)
        after_to, overshot_s = _reached(times_s, after_to, to_s + low_s, width_s)
        exposure = _exposure(end_s - from_s - low_s, width_s) - _exposure(
            end_s - to_s - low_s, width_s
        )
        expected[index] += rate_hz**2 * exposure
        excess[index] += rate_hz**2 * exposure - rate_hz * (seen_s + reached_s - overshot_s)


@njit(cache=True, nogil=True)
def _reached(times_s: Floats, spike: int, low_s: float, width_s: float) -> tuple[int, float]:
    """Where to go on from, and the sum over spikes of their time past `low_s`, up to the width."""
    total_s = 0.0
    while spike < len(times_s) and times_s[spike] < low_s + width_s:
        total_s += max(times_s[spike] - low_s, 0.0)
        spike += 1
    return spike, total_s + (len(times_s) - spike) * width_s


@njit(cache=True, nogil=True)
def _exposure(room_s: float, width_s: float) -> float:
    """The integral of `min(x, width)` for x from 0 to the room."""
    ramp_s = min(max(room_s, 0.0), width_s)
    return ramp_s**2 / 2 + max(room_s - width_s, 0.0) * width_s
