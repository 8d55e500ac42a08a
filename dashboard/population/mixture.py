"""Maximum-likelihood mixtures of two Gaussians in one dimension.

A threshold change refits every group's mixture, and scikit-learn takes too long for that.
This runs expectation-maximisation on the moments of fine bins, so its cost does not grow with n.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import special

from dashboard.recording.spikes import Floats

_BINS = 160
_STARTING_SPLITS = (0.1, 0.3, 0.5, 0.7, 0.9)
_SHORT_RUN_STEPS = 40
_MOST_STEPS = 2000
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Mixture:
    """Each array has two entries, the lower mean first."""

    weights: Floats
    means: Floats
    sds: Floats

    def densities(self, values: Floats) -> Floats:
        """Each component's part of the density, a row each."""
        scores = (values - self.means[:, None]) / self.sds[:, None]
        return (
            (self.weights / self.sds)[:, None] * np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        )

    def shares_between(self, edges: Floats) -> Floats:
        """The share of the population that each component (row) puts in each bin (column)."""
        below = special.ndtr((edges - self.means[:, None]) / self.sds[:, None])
        return self.weights[:, None] * np.diff(below, axis=1)


def fit_mixture(values: Floats) -> Mixture:
    """The best of several starts. `values` must not all be equal."""
    centre, scale = values.mean(), values.std()
    scores = (values - centre) / scale
    # Without a floor on its variance, a component collapses onto a few close values.
    floor = 0.01 + 2 / len(values)
    bins = ((scores - scores.min()) / np.ptp(scores) * (_BINS - 1)).astype(np.int64)
    moments = np.array([np.bincount(bins, scores**power) for power in range(3)]) / len(scores)
    moments = np.ascontiguousarray(moments[:, moments[0] > 0])

    splits = np.searchsorted(np.cumsum(moments[0]), _STARTING_SPLITS) + 1
    starts = [
        np.array([moments[:, :split].sum(axis=1), moments[:, split:].sum(axis=1)])
        for split in np.unique(splits.clip(1, len(moments[0]) - 1))
    ]
    best = max(starts, key=lambda totals: _improve(moments, totals, floor, _SHORT_RUN_STEPS))
    _improve(moments, best, floor, _MOST_STEPS)

    weights, sums, squares = best[np.argsort(best[:, 1] / best[:, 0])].T
    means = sums / weights
    variances = np.maximum(squares / weights - means**2, floor)
    return Mixture(weights, centre + scale * means, scale * np.sqrt(variances))


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
def _improve(moments: Floats, totals: Floats, floor: float, most_steps: int) -> float:
    """Update `totals`, each component's part of the moments. Returns the mean log-likelihood."""
    likelihood = -math.inf
    for _ in range(most_steps):
        a, b, c = _log_density(totals[0], floor)
        d, e, f = _log_density(totals[1], floor)
        weight1 = sum1 = square1 = weight2 = sum2 = square2 = 1e-300
        previous, likelihood = likelihood, 0.0
        for place in range(moments.shape[1]):
            share, sums, squares = moments[0, place], moments[1, place], moments[2, place]
            first, second = a * share + b * sums + c * squares, d * share + e * sums + f * squares
            odds = _decayed(abs(first - second) / share)
            likelihood += (first if first > second else second) + share * _log1p(odds)
            in_first = (1 if first > second else odds) / (1 + odds)
            weight1, weight2 = weight1 + in_first * share, weight2 + (1 - in_first) * share
            sum1, sum2 = sum1 + in_first * sums, sum2 + (1 - in_first) * sums
            square1, square2 = square1 + in_first * squares, square2 + (1 - in_first) * squares
        totals[0, 0], totals[0, 1], totals[0, 2] = weight1, sum1, square1
        totals[1, 0], totals[1, 1], totals[1, 2] = weight2, sum2, square2
        if likelihood - previous < _TOLERANCE:
            break
    return likelihood


@njit(inline="always")
def _log_density(totals: Floats, floor: float) -> tuple[float, float, float]:
    """It is a quadratic in the value, so a bin's moments give its mean."""
    weight = totals[0]
    mean = totals[1] / weight
    variance = max(totals[2] / weight - mean * mean, floor)
    constant = math.log(weight / math.sqrt(variance)) - mean**2 / (2 * variance)
    return constant, mean / variance, -1 / (2 * variance)


# With plain arithmetic in place of these two calls, the processor takes several bins at once.
# Both are right to 13 decimals.
@njit(inline="always")
def _decayed(x: float) -> float:
    """exp(-x), for x from 0."""
    small, value = (x if x < 40 else 40.0) / -64, 1.0
    for term in range(12, 0, -1):
        value = 1 + value * small * (1 / term)
    for _ in range(6):
        value *= value
    return value


@njit(inline="always")
def _log1p(x: float) -> float:
    """log(1 + x), for x from 0 to 1."""
    z, series = x / (2 + x), 0.0
    for term in range(12, -1, -1):
        series = 1 / (2 * term + 1) + series * z * z
    return 2 * z * series
