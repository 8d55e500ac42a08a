"""One timescale for a neuron, with its interval, from all the forms that were fitted."""

import math

import numpy as np
from scipy.special import ndtr

from dashboard.estimators.autocorrelogram.model import DECAYS
from dashboard.estimators.autocorrelogram.search import Fit, Search
from dashboard.recording.spikes import Floats

FALL_S = (0.03, 1.0)
_PRIOR_BLOCKS = 5.0  # The weight of the belief that the covariance is right.
_NEGLIGIBLE_COST = 12.0
_Z = np.linspace(-4, 4, 33)


def decays_of(fit: Fit) -> Floats:
    """A row of height and tau for each, in rising order of tau."""
    return np.exp(fit.values[DECAYS : DECAYS + 2 * fit.form.n_decays].reshape(-1, 2))


def log_tau(fit: Fit) -> tuple[float, Floats]:
    """The mean of log tau, weighted by each decay's fall; and its derivative by the free values."""
    heights, taus_s = decays_of(fit).T
    early, late = (heights * np.exp(-lag_s / taus_s) for lag_s in FALL_S)
    total, logs = (early - late).sum(), np.log(taus_s)
    weights = (early - late) / total
    mean, gradient = weights @ logs, np.zeros(len(fit.precision))
    first = len(gradient) - 2 * len(taus_s)
    gradient[first::2] = weights * (logs - mean)
    by_tau = (early * FALL_S[0] - late * FALL_S[1]) / taus_s / total
    gradient[first + 1 :: 2] = weights + by_tau * (logs - mean)
    return float(mean), gradient


def timescale_s(search: Search) -> Floats:
    """The median and 95% interval, over the forms that have a decay."""
    fits = sorted((f for f in search.fits.values() if f.form.n_decays), key=lambda f: f.cost)
    rows, scatter = [], None
    for fit in fits:
        if (cost := fit.cost - fits[0].cost) < _NEGLIGIBLE_COST:
            mean, gradient = log_tau(fit)
            response = np.linalg.solve(fit.precision, gradient)
            scatter = scatter or _scatter(search, response @ fit.slopes)
            rows.append((math.exp(-cost / 2), mean, math.sqrt(scatter * response @ gradient)))
    weights, means, spreads = np.array(rows).T
    logs = np.sort((means + spreads * _Z[:, None]).ravel())
    shares = ndtr((logs[:, None] - means) / spreads) @ weights / weights.sum()
    return np.exp(np.interp([0.5, 0.025, 0.975], shares, logs))


def _scatter(search: Search, direction: Floats) -> float:
    """How much more blocks of time scatter along a direction than the covariance says."""
    scores = search.data.by_block @ (search.whitener @ direction)
    ratio = scores @ scores / (direction @ direction)
    return max((len(scores) * ratio + _PRIOR_BLOCKS) / (len(scores) - 1 + _PRIOR_BLOCKS), 1.0)
