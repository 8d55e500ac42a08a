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
    moments = np.ascontiguousarray(moments[:, moments[0] > 0].T)

    splits = np.searchsorted(np.cumsum(moments[:, 0]), _STARTING_SPLITS) + 1
    starts = [
        np.array([moments[:split].sum(axis=0), moments[split:].sum(axis=0)])
        for split in np.unique(splits.clip(1, len(moments) - 1))
    ]
    best = max(starts, key=lambda totals: _improve(moments, totals, floor, _SHORT_RUN_STEPS))
    _improve(moments, best, floor, _MOST_STEPS)

    weights, sums, squares = best[np.argsort(best[:, 1] / best[:, 0])].T
    means = sums / weights
    variances = np.maximum(squares / weights - means**2, floor)
    return Mixture(weights, centre + scale * means, scale * np.sqrt(variances))


@njit(cache=True, nogil=True)
def _improve(moments: Floats, totals: Floats, floor: float, most_steps: int) -> float:
    """Update `totals`, each component's part of the moments. Returns the mean log-likelihood."""
    likelihood = -math.inf
    terms = np.zeros((2, 3))
    for _ in range(most_steps):
        for component in range(2):
            weight = totals[component, 0]
            mean = totals[component, 1] / weight
            variance = max(totals[component, 2] / weight - mean * mean, floor)
            # The log density is a quadratic in the value, so a bin's moments give its mean.
            terms[component, 0] = math.log(weight / math.sqrt(variance)) - mean**2 / (2 * variance)
            terms[component, 1] = mean / variance
            terms[component, 2] = -1 / (2 * variance)
            totals[component, 0] = totals[component, 1] = totals[component, 2] = 1e-300
        previous, likelihood = likelihood, 0.0
        for row in range(len(moments)):
            first = second = 0.0
            for power in range(3):
                first += terms[0, power] * moments[row, power]
                second += terms[1, power] * moments[row, power]
            odds = math.exp(-abs(first - second) / moments[row, 0])
            likelihood += max(first, second) + moments[row, 0] * math.log(1 + odds)
            in_first = (1 if first > second else odds) / (1 + odds)
            for power in range(3):
                totals[0, power] += in_first * moments[row, power]
                totals[1, power] += (1 - in_first) * moments[row, power]
        if likelihood - previous < _TOLERANCE:
            break
    return likelihood
