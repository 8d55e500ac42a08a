"""A test of whether pair counts hold any decay at all."""

import math

import numpy as np
from numba import njit

from dashboard.estimators.autocorrelogram.correlogram import Correlogram
from dashboard.estimators.autocorrelogram.model import LEVEL, evaluate, free_in
from dashboard.estimators.autocorrelogram.search import Fit, mean_decays
from dashboard.recording.spikes import Floats

_TRIED_TAUS_S = (0.015, 0.045, 0.135, 0.4, 1.2, 3.6)
_INDEPENDENT_SHARE = 0.7  # The tests overlap.


def p_of_no_decay(data: Correlogram, best: Fit) -> float:
    """The chance of so much excess in a train that has the fit's other parts, but no decay.

    It is a score test at a few taus, after whatever those other parts could explain.
    """
    form, values = best.form._replace(n_decays=0), best.values.copy()
    values[LEVEL] = max(values[LEVEL], 1)
    free = free_in(form)
    curve, slopes, parts = evaluate(values, free, data.bins)
    whitener = data.whitener(data.noise_of(form, values, curve, parts))
    slopes = slopes @ whitener
    taus_s = tuple(tau_s for tau_s in _TRIED_TAUS_S if tau_s < data.reach_s / 2) or (0.015,)
    decays = (mean_decays(data.key, taus_s) * parts[0]) @ whitener
    spreads = data.priors[free, 1]
    shares = np.linalg.solve(slopes @ slopes.T + np.diag(spreads**-2), slopes @ decays.T).T
    decays -= shares @ slopes
    from_prior = (data.priors[free, 0] - values[free]) / spreads**2
    scores = decays @ ((data.measured - curve) @ whitener) - shares @ from_prior
    variances = (decays**2).sum(axis=1) + ((shares / spreads) ** 2).sum(axis=1)
    weights = decays @ whitener.T / data.expected
    means = data.expected * np.maximum(curve + data.removed, 0.05)
    # Spikes that come in clumps count as fewer, larger events, and so do their pairs.
    clumps = variances / (weights**2 @ means)
    least = min(
        _upper_tail(own, means, 1 / clump, score / clump)
        for own, clump, score in zip(weights, clumps, scores, strict=True)
    )
    return -math.expm1(max(_INDEPENDENT_SHARE * len(taus_s), 1) * math.log1p(-min(least, 0.999)))


@njit(cache=True, nogil=True, error_model="numpy")
def _upper_tail(weights: Floats, means: Floats, scale: float, score: float) -> float:
    """For a weighted sum of centred Poisson counts, by the saddlepoint approximation.

    A normal one would pass too many sparse neurons, whose few pairs are far from normal.
    """
    curvature = _cumulants(weights, means, scale, 0.0)[2]
    z = score / math.sqrt(curvature)
    if not z > 0.5:
        return 0.5 * math.erfc(z / math.sqrt(2)) if z == z else 1.0
    tilt = min(score / curvature, 20 / weights.max())
    for _ in range(60):
        value, slope, curvature = _cumulants(weights, means, scale, tilt)
        if abs(slope - score) < 1e-6 * score:
            break
        tilt -= max((slope - score) / curvature, -2 / weights.max())
    root, standardised = math.sqrt(2 * (tilt * score - value)), tilt * math.sqrt(curvature)
    return 0.5 * math.erfc((root + math.log(standardised / root) / root) / math.sqrt(2))


@njit(cache=True, nogil=True)
def _cumulants(
    weights: Floats, means: Floats, scale: float, tilt: float
) -> tuple[float, float, float]:
    """The cumulant generating function and its first two derivatives."""
    value = slope = curvature = 0.0
    for index, weight in enumerate(weights):
        grown, mean = math.expm1(tilt * weight), scale * means[index]
        value += mean * (grown - tilt * weight)
        slope += mean * weight * grown
        curvature += mean * weight**2 * (grown + 1)
    return value, slope, curvature
