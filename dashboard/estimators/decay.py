"""Least-squares fits of an exponential decay to evenly spaced curves.

For a given tau, `amplitude * exp(-t / tau) + baseline` is a straight-line regression on
`exp(-t / tau)`. So only tau is searched: over a grid, then finely around the grid's best points.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from dashboard.estimators.bounds import LONGEST_TAU_MS, SHORTEST_TAU_BINS
from dashboard.recording.spikes import Floats, Integers

N_PARAMETERS = 3
FEWEST_POINTS = N_PARAMETERS + 1

_GRID_SIZE = 64
_RIVAL_SHARE = 0.98  # A grid maximum this close to the best might overtake it once refined.
_LOG_TAU_TOLERANCE = 1e-7
_GOLDEN = (math.sqrt(5) - 1) / 2


class Decays(NamedTuple):
    """An entry per curve; NaN where it is too short or flat. `amplitude` is at the first point."""

    tau_ms: Floats
    amplitude: Floats
    baseline: Floats
    r2: Floats
    """Adjusted for the number of parameters."""


def fit_decays(
    curves: Floats, first_points: Integers, step_ms: float, *, with_baseline: bool = True
) -> Decays:
    """Fit each row of `curves` from its entry in `first_points` to its end.

    Without a baseline the curve decays to 0, from above: the amplitude is never negative.
    """
    results = np.full((len(Decays._fields), len(curves)), np.nan)
    grid = _grid(curves.shape[1], step_ms, with_baseline)
    _fit_rows(np.ascontiguousarray(curves), first_points, *grid, with_baseline, results)
    results[0] *= step_ms
    return Decays(*results)


def fit_stretches(
    curves: Floats, first_points: Integers, stops: Integers, step_ms: float
) -> Decays:
    """Fit each row from its first point up to, but without, its stop."""
    shifts = curves.shape[1] - stops
    points = np.maximum(np.arange(curves.shape[1]) - shifts[:, None], 0)
    return fit_decays(np.take_along_axis(curves, points, axis=1), first_points + shifts, step_ms)


def plain_r2(adjusted_r2: Floats, n_points: Integers) -> Floats:
    return 1 - (1 - adjusted_r2) * (n_points - N_PARAMETERS) / np.maximum(n_points - 1, 1)


@lru_cache(maxsize=8)
def _grid(n_points: int, step_ms: float, with_baseline: bool) -> tuple[Floats, Floats, Floats]:
    """Log taus in steps; each one's decay by point; its sum of squares by length of curve."""
    log_taus = np.linspace(np.log(SHORTEST_TAU_BINS), np.log(LONGEST_TAU_MS / step_ms), _GRID_SIZE)
    # exp - 1 fits as well as exp, and keeps its digits when tau is long.
    decays = np.expm1(-np.arange(n_points)[:, None] / np.exp(log_taus))
    if not with_baseline:
        return log_taus, decays + 1, np.cumsum((decays + 1) ** 2, axis=0)
    lengths = np.arange(1, n_points + 1)[:, None]
    squares = np.cumsum(decays**2, axis=0) - np.cumsum(decays, axis=0) ** 2 / lengths
    return log_taus, decays, squares


@njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def _regress(centred: Floats, log_tau: float, with_baseline: bool) -> tuple[float, float, float]:
    """The explained sum of squares, the slope, and the mean of `exp(-t / tau)`."""
    first_drop = math.expm1(-math.exp(-log_tau))
    ratio = 1 + first_drop
    decay = total = squares = product = 0.0
    for point in range(len(centred)):
        total += decay
        squares += decay * decay
        product += decay * centred[point]
        decay = decay * ratio + first_drop
    if not with_baseline:
        product = max(product + centred.sum(), 0.0)
        slope = product / (squares + 2 * total + len(centred))
        return slope * product, slope, 0.0
    mean = total / len(centred)
    slope = product / (squares - total * mean)
    return slope * product, slope, 1 + mean


@njit(cache=True, nogil=True)
def _refine(centred: Floats, low: float, high: float, with_baseline: bool) -> tuple[float, float]:
    """Golden-section search for the log tau that explains most, and how much that is."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = (
        _regress(centred, left, with_baseline)[0],
        _regress(centred, right, with_baseline)[0],
    )
    while high - low > _LOG_TAU_TOLERANCE:
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _regress(centred, left, with_baseline)[0]
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _regress(centred, right, with_baseline)[0]
    return left, at_left


@njit(cache=True, nogil=True, error_model="numpy")
def _search(
    centred: Floats, log_taus: Floats, decays: Floats, squares: Floats, with_baseline: bool
) -> float:
    size = len(log_taus)
    explained = np.zeros(size)
    for point in range(len(centred)):
        value = centred[point]
        for node in range(size):
            explained[node] += decays[point, node] * value
    on_grid = 0.0
    for node in range(size):
        if not with_baseline:
            explained[node] = max(explained[node], 0.0)
        explained[node] *= explained[node] / squares[len(centred) - 1, node]
        on_grid = max(on_grid, explained[node])
    if not on_grid > 0:
        return math.nan

    best_log_tau, best = math.nan, -1.0
    for node in range(size):
        below, above = max(node - 1, 0), min(node + 1, size - 1)
        if explained[node] >= max(explained[below], explained[above], _RIVAL_SHARE * on_grid):
            log_tau, refined = _refine(centred, log_taus[below], log_taus[above], with_baseline)
            if refined > best:
                best_log_tau, best = log_tau, refined
    return best_log_tau


@njit(cache=True, nogil=True, error_model="numpy")
def _fit_rows(
    curves: Floats,
    first_points: Integers,
    log_taus: Floats,
    decays: Floats,
    squares: Floats,
    with_baseline: bool,
    results: Floats,
) -> None:
    for row in range(len(curves)):
        tail = curves[row, first_points[row] :]
        n_points = len(tail)
        if n_points < FEWEST_POINTS:
            continue
        # Plain loops, because numba takes seconds longer to compile array expressions.
        mean = variation = 0.0
        for point in range(n_points):
            mean += tail[point]
        mean /= n_points
        centred = np.zeros(n_points)
        for point in range(n_points):
            centred[point] = tail[point] - mean * with_baseline
            variation += (tail[point] - mean) ** 2
        if not variation > 1e-24 * n_points * mean * mean:
            continue
        log_tau = _search(centred, log_taus, decays, squares, with_baseline)
        if math.isnan(log_tau):
            continue
        explained, amplitude, mean_decay = _regress(centred, log_tau, with_baseline)
        n_free = n_points - N_PARAMETERS
        if not with_baseline:
            explained, mean, n_free = explained - n_points * mean * mean, 0.0, n_free + 1
        results[0, row] = math.exp(log_tau)
        results[1, row] = amplitude
        results[2, row] = mean - amplitude * mean_decay
        results[3, row] = 1 - (1 - explained / variation) * (n_points - 1) / n_free
