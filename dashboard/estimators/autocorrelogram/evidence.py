"""A test of whether pair counts hold any decay at all."""

import math

from numba import njit

from dashboard.estimators.autocorrelogram.covariance import mean_decays
from dashboard.recording.spikes import Floats

_TRIED_TAUS_S = (0.015, 0.045, 0.135, 0.4)
_INDEPENDENT_TRIES = 3.0  # The four tests overlap.


@njit(cache=True, nogil=True, error_model="numpy")
def p_of_no_decay(excess: Floats, expected: Floats, bins_s: Floats, inflation: float) -> float:
    """The chance of so much excess at short lags in a train that has no timescale.

    It is a score test at a few taus, against a level that is free, so that drift is no evidence.
    `inflation` is how many times the Poisson variance the counts have, as bursts cause.
    """
    level, least = max(1 + excess.sum() / expected.sum(), 1.0), 1.0
    for tau_s in _TRIED_TAUS_S:
        weights = mean_decays(bins_s, tau_s)
        centre = score = 0.0
        for index in range(len(weights)):
            centre += weights[index] * expected[index]
        centre /= expected.sum()
        for index in range(len(weights)):
            weights[index] -= centre
            score += weights[index] * excess[index]
        least = min(least, _upper_tail(weights, expected, level / inflation, score / inflation))
    return -math.expm1(_INDEPENDENT_TRIES * math.log1p(-least))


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
