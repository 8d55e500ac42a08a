"""A test of whether pair counts hold any decay at all."""

import math

import numpy as np
from numba import njit

from dashboard.estimators.autocorrelogram.correlogram import Correlogram, Shapes
from dashboard.estimators.autocorrelogram.model import LEVEL, RECOVERY, evaluate
from dashboard.estimators.autocorrelogram.noise import noise_of
from dashboard.estimators.autocorrelogram.optimum import cholesky_in_place, solved
from dashboard.recording.spikes import Floats, Integers

_TRIED = (1, 4, 6, 8, 11, 13)  # Of the shapes' taus: from 13 ms to 3 s.
_INDEPENDENT_SHARE = 0.75  # The tests overlap.


@njit(cache=True, nogil=True, error_model="numpy")
def p_of_no_decay(data: Correlogram, shapes: Shapes, values: Floats, free: Integers) -> float:
    """The chance of so much excess in a train that has a fit's other parts, but no decay.

    It is a score test at a few taus, after whatever those other parts could explain.
    """
    values = values.copy()
    values[LEVEL] = max(values[LEVEL], 1.0)
    (curve, slopes, parts), whitener = (
        evaluate(values, free, data.bins),
        noise_of(data, values, free),
    )
    slopes, errors, means = np.dot(slopes, whitener), curve.copy(), curve.copy()
    for at, level in enumerate(curve):
        errors[at] = data.measured[at] - level
        means[at] = data.expected[at] * max(level + data.removed[at], 0.05)
    errors, root = np.dot(errors, whitener), np.dot(slopes, slopes.T)
    for row, place in enumerate(free):
        root[row, row] += 1 / data.priors[place, 1] ** 2
    root, least, n_tried = cholesky_in_place(root), 0.999, 0
    for pick in _TRIED:
        if n_tried and (pick >= len(shapes.taus_s) or shapes.taus_s[pick] > data.reach_s / 2):
            break
        decay = shapes.decays[pick].copy()
        for at in range(len(decay)):
            decay[at] *= parts[RECOVERY, at]
        decay = np.dot(decay, whitener)
        shares, score, variance = solved(root, np.dot(slopes, decay)), 0.0, 0.0
        for row, place in enumerate(free):
            mean, spread = data.priors[place, 0], data.priors[place, 1]
            score -= shares[row] * (mean - values[place]) / spread**2
            variance += (shares[row] / spread) ** 2
            for at in range(len(decay)):
                decay[at] -= shares[row] * slopes[row, at]
        score, variance = score + np.dot(decay, errors), variance + np.dot(decay, decay)
        weights, poisson = np.dot(whitener, decay), 0.0
        for at in range(len(weights)):
            weights[at] /= data.expected[at]
            poisson += weights[at] ** 2 * means[at]
        # Spikes that come in clumps count as fewer, larger events, and so do their pairs.
        scale = poisson / variance
        least, n_tried = min(least, _upper_tail(weights, means, scale, score * scale)), n_tried + 1
    return -math.expm1(max(_INDEPENDENT_SHARE * n_tried, 1.0) * math.log1p(-least))


@njit(cache=True, nogil=True, error_model="numpy")
def _upper_tail(weights: Floats, means: Floats, scale: float, score: float) -> float:
    """For a weighted sum of centred Poisson counts, by the saddlepoint approximation.

    A normal one would pass too many sparse neurons, whose few pairs are far from normal.
    """
    curvature = _cumulants(weights, means, scale, 0.0)[2]
    z = score / math.sqrt(curvature)
    if not z > 0.5:
        return 0.5 * math.erfc(z / math.sqrt(2)) if z == z else 1.0
    largest = max(weights)
    tilt = min(score / curvature, 20 / largest)
    for _ in range(60):
        value, slope, curvature = _cumulants(weights, means, scale, tilt)
        if abs(slope - score) < 1e-4 * score:
            break
        tilt -= max((slope - score) / curvature, -2 / largest)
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
