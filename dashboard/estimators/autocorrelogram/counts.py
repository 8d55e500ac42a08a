"""Pairs of spikes by lag, against the number that a steady rate would give.

Pairs are counted within windows, and each lag is set against the time over which it could be
seen. The last two bins are anchors for the baseline: lags far past the rest, counted with the
windows laid end to end, so that short trials have them too.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from dashboard.recording.spikes import Floats, Integers

N_ANCHORS = 2

_ANCHOR_REACHES = (2, 5)
_NEAR_MS = 1000
# A tenth of the lag wide, which follows five cycles of a rhythm of any frequency.
_NEAR_EDGES_MS = np.r_[0:20:2, 2 * (np.geomspace(20, _NEAR_MS, 41) / 2).round()]
_FAR_EDGES_MS = 2 * (_NEAR_MS * 10 ** (np.arange(1, 19) / 10) / 2).round()
_EDGES_MS = np.concatenate([_NEAR_EDGES_MS, _FAR_EDGES_MS])
_LAGS_IN_THE_TIME = 30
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
    edges_s: Floats
    removed: Floats
    """By bin: the pairs that were taken out of the excess as a response to trials."""


def count_pairs(times_s: Floats, windows: Floats, max_lag_ms: int) -> Pairs:
    edges_s, bin_of_ms = _bins(_n_bins(windows, max_lag_ms))
    # Copies, so that numba compiles one version whether or not these are read-only.
    counted = _count(np.array(times_s), np.array(windows, order="C"), edges_s, bin_of_ms)
    return Pairs(*counted, edges_s, np.zeros(len(edges_s) - 1))


def _n_bins(windows: Floats, max_lag_ms: int) -> int:
    """As far as the data reach: within a window, and a small part of all the time."""
    lengths_ms = 1000 * (windows[:, 1] - windows[:, 0])
    longest_ms = min(max_lag_ms, max(lengths_ms.sum() / _LAGS_IN_THE_TIME, _NEAR_MS))
    n_seen = _EDGES_MS.searchsorted(0.95 * lengths_ms.max(initial=0))
    return max(int(min(n_seen, _EDGES_MS.searchsorted(longest_ms, "right") - 1)), 1)


@lru_cache(maxsize=80)
def _bins(n_bins: int) -> tuple[Floats, Integers]:
    """The edges, with the anchors', and the bin of each whole millisecond of the near lags."""
    edges_ms = _EDGES_MS[: n_bins + 1]
    near_ms = edges_ms[: len(_NEAR_EDGES_MS)]
    bin_of_ms = near_ms[:-1].searchsorted(np.arange(near_ms[-1] + 2), "right") - 1
    edges_ms = np.append(edges_ms, edges_ms[-1] * np.array(_ANCHOR_REACHES))
    return np.maximum(edges_ms / 1000 - _OFF_THE_TICKS_S, 0), bin_of_ms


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
    far, last = bin_of_ms[-1] + 1, n_bins - N_ANCHORS
    within_s, anchors_s = edges_s[: last + 1], edges_s[last:]
    for block in range(n_blocks):
        start_s, stop_s = total_s * block / n_blocks, total_s * (block + 1) / n_blocks
        pairs, chance = excess[block], expected[block]
        _far_pairs(joined_s, start_s, stop_s, anchors_s, pairs[last:])
        _centre(joined_s, start_s, stop_s, total_s, rate_hz, anchors_s, pairs[last:], chance[last:])
        while window < len(windows) and ends_s[window] < stop_s:
            own_s, end_s = joined_s[firsts[window] : firsts[window + 1]], ends_s[window + 1]
            from_s, to_s = max(start_s, ends_s[window]), min(stop_s, end_s)
            _near_pairs(own_s, from_s, to_s, edges_s[far], bin_of_ms, pairs)
            _far_pairs(own_s, from_s, to_s, within_s[far:], pairs[far:])
            _centre(own_s, from_s, to_s, end_s, rate_hz, within_s, pairs, chance)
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
def _far_pairs(times_s: Floats, from_s: float, to_s: float, edges_s: Floats, pairs: Floats) -> None:
    """Likewise for wide bins, at a cost that does not grow with the number of pairs."""
    first, stop, n_edges = _first_from(times_s, from_s), _first_from(times_s, to_s), len(edges_s)
    spikes, laters = np.zeros(n_edges, np.int64), np.zeros(n_edges, np.int64)
    within, n_left = np.zeros(n_edges, np.int64), n_edges if n_edges > 1 else 0
    for index in range(n_edges):
        spikes[index], laters[index] = first, _first_from(times_s, from_s + edges_s[index])
    # All the edges advance together and without guessing, which keeps the processor busy.
    while n_left:
        n_left = 0
        for index in range(n_edges):
            spike, later = spikes[index], laters[index]
            if spike < stop and later < len(times_s):
                is_past = times_s[np.uint64(later)] - times_s[np.uint64(spike)] >= edges_s[index]
                within[index] += later * is_past
                spikes[index], laters[index] = spike + is_past, later + 1 - is_past
                n_left += 1
    for index in range(n_edges):
        within[index] += (stop - spikes[index]) * laters[index]
        if index:
            pairs[index - 1] += within[index] - within[index - 1]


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
