"""One timescale for a neuron, with its interval, from all the forms that were fitted."""

import math

import numpy as np
from numba import njit

from dashboard.estimators.autocorrelogram.model import DECAYS
from dashboard.estimators.autocorrelogram.search import Search, weighted
from dashboard.recording.spikes import Floats

_FALL_S = (0.03, 2.0)
_PRIOR_BLOCKS = 5.0  # The weight of the belief that the covariance is right.
_LEAST_SCATTER = 0.7


def timescale_s(search: Search, tail_s: float) -> Floats:
    """The median and 95% interval, over the forms that have a decay.

    A decay that is faster than `tail_s` belongs to bursts, and counts only if it is alone.
    """
    rows, scatter = [], 0.0
    for weight, fit in weighted(fit for fit in search.fits.values() if fit.form.n_decays):
        mean, variance, response = _log_tau(fit.values, fit.form.n_decays, fit.covariance, tail_s)
        scatter = scatter or _scatter(search.data.by_block, search.whitener, response @ fit.slopes)
        rows.append((weight, mean, math.sqrt(scatter * variance)))
    return np.exp([_quantile(np.array(rows), share) for share in (0.5, 0.025, 0.975)])


@njit(cache=True, nogil=True, error_model="numpy")
def _log_tau(
    values: Floats, n_decays: int, covariance: Floats, tail_s: float
) -> tuple[float, float, Floats]:
    """The mean of log tau, weighted by each decay's fall; its variance; and its covariance with
    the free values."""
    gradient, first = np.zeros(len(covariance)), len(covariance) - 2 * n_decays
    falls, by_tau, total, mean = np.zeros(n_decays), np.zeros(n_decays), 0.0, 0.0
    for own in range(n_decays):
        log_height, log_tau = values[DECAYS + 2 * own], values[DECAYS + 2 * own + 1]
        if own or n_decays == 1 or log_tau > math.log(tail_s):
            for sign, lag_s in ((1, _FALL_S[0]), (-1, _FALL_S[1])):
                scaled = lag_s * math.exp(-log_tau)
                falls[own] += sign * math.exp(log_height - scaled)
                by_tau[own] += sign * math.exp(log_height - scaled) * scaled
        total, mean = total + falls[own], mean + falls[own] * log_tau
    for own in range(n_decays):
        away = values[DECAYS + 2 * own + 1] - mean / total
        gradient[first + 2 * own] = falls[own] * away / total
        gradient[first + 2 * own + 1] = (falls[own] + by_tau[own] * away) / total
    response = np.dot(covariance, gradient)
    return mean / total, np.dot(response, gradient), response


@njit(cache=True, nogil=True, error_model="numpy")
def _scatter(by_block: Floats, whitener: Floats, direction: Floats) -> float:
    """How much more blocks of time scatter along a direction than the covariance says."""
    squares, fourths, n_blocks = 1e-100, 1e-200, len(by_block)
    for score in np.dot(by_block, np.dot(whitener, direction)):
        squares, fourths = squares + score**2, fourths + score**4
    ratio = n_blocks * squares / max(np.dot(direction, direction), 1e-100)
    ratio = (ratio + _PRIOR_BLOCKS) / (n_blocks - 1 + _PRIOR_BLOCKS)
    # If a few blocks make most of it, it is itself in doubt: Student's t over the normal's 1.96.
    doubt = fourths / squares**2 / 2
    return max(ratio * (1 + 1.21 * doubt + 1.44 * doubt**2 + 1.8 * doubt**3) ** 2, _LEAST_SCATTER)


@njit(cache=True, nogil=True, error_model="numpy")
def _quantile(normals: Floats, share: float) -> float:
    """Of a mixture, given a row of weight, mean and standard deviation for each."""
    middle, step = normals[0, 1], 10.0
    for _ in range(26):
        below = 0.0
        for row in range(len(normals)):
            z = (middle - normals[row, 1]) / normals[row, 2]
            below += normals[row, 0] * math.erfc(-z / math.sqrt(2)) / 2
        middle, step = middle + math.copysign(step, share - below), step / 2
    return middle
