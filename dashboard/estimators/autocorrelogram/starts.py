"""Where a fit should start when it gains a part. Each function fills in that part's values."""

import math

import numpy as np
from numba import njit

from dashboard.estimators.autocorrelogram import model
from dashboard.estimators.autocorrelogram.correlogram import Correlogram, Shapes
from dashboard.estimators.autocorrelogram.model import DECAYS
from dashboard.recording.spikes import Floats

_BANDS = 10
_LEAST_RHYTHM_GAIN, _LEAST_BURST_Z = 11.0, 2.0
_LONGEST_RECOVERY_S, _STEEP_S = 0.7, 0.015


def first_decay(values: Floats, data: Correlogram, curve: Floats) -> None:
    height = max(curve[data.n_short] - curve[-1], 0.05)
    log_tau = data.bins.log_lags[np.argmax(curve < curve[-1] + height / math.e)]
    values[model.LEVEL], values[DECAYS] = curve[-1], math.log(height)
    values[DECAYS + 1] = max(log_tau, math.log(0.02))


@njit(cache=True, nogil=True, error_model="numpy")
def recovery(values: Floats, data: Correlogram, curve: Floats) -> None:
    """It lasts as long as the pairs that the curve surely has too many would."""
    edges_s, lacking_s, variance, most_s = data.bins.edges_s, 0.0, 0.0, 0.0
    for at in range(len(curve)):
        if edges_s[at] < _LONGEST_RECOVERY_S:
            width_s = edges_s[at + 1] - edges_s[at]
            lacking_s += (1 - data.measured[at] / max(curve[at], 0.05)) * width_s
            variance += width_s**2 / data.expected[at]
            most_s = max(most_s, lacking_s - 2 * math.sqrt(variance))
    values[model.RECOVERY_TIME] = math.log(max(most_s + min(edges_s[0], 0.01), 0.005))
    values[model.STEEPNESS], values[model.DEPTH] = 0.7, 3.0


@njit(cache=True, nogil=True, error_model="numpy")
def burst(values: Floats, data: Correlogram, curve: Floats, n_decays: int) -> bool:
    """Whether one is worth trying: short lags stand above the curve, or it falls like a burst."""
    peak, most, highest = 0, -math.inf, 0.2
    for at in range(data.n_short + 2):
        z = (data.measured[at] - curve[at]) * math.sqrt(data.expected[at] / max(curve[at], 0.3))
        highest = max(highest, data.measured[at])
        if z > most:
            peak, most = at, z
    is_steep = n_decays > 0 and values[DECAYS + 1] < math.log(_STEEP_S)
    height = max(data.measured[peak] - curve[peak], 0.3 * curve[peak], 0.1)
    log_lag = min(data.bins.log_lags[peak], math.log(0.009))
    values[model.BURST_HEIGHT] = math.log(highest / 2 if is_steep else height)
    values[model.BURST_LAG] = data.priors[model.BURST_LAG, 0] if is_steep else log_lag
    values[model.BURST_WIDTH] = data.priors[model.BURST_WIDTH, 0]
    return data.n_short > 0 and (is_steep or most > _LEAST_BURST_Z)


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def rhythm(
    values: Floats,
    shapes: Shapes,
    parts: Floats,
    whitener: Floats,
    linear: tuple[Floats, Floats, Floats],
) -> bool:
    """Whether one is worth trying. The likeliest of each band of frequencies is weighed exactly."""
    n_bins, per_band = len(whitener), len(shapes.waves) // _BANDS
    pulls, carrier, weights = np.dot(whitener, linear[1]), np.zeros(n_bins), np.zeros(n_bins)
    for at in range(n_bins):
        carrier[at] = parts[model.DRIFT, at]
        for row in range(model.FIRST_DECAY, len(parts)):
            carrier[at] += parts[row, at]
        carrier[at] *= parts[model.RECOVERY, at]
        pulls[at] *= carrier[at]
        for column in range(n_bins):
            weights[at] += (carrier[at] * whitener[at, column]) ** 2
    picks, picked = np.zeros(_BANDS, np.int64), np.zeros((_BANDS, n_bins))
    for band in range(_BANDS):
        most = -math.inf
        for row in range(band * per_band, (band + 1) * per_band):
            score, squares = 0.0, 1e-300
            for at in range(n_bins):
                score += shapes.waves[row, at] * pulls[at]
                squares += shapes.waves[row, at] ** 2 * weights[at]
            if score * abs(score) > most * squares:
                picks[band], most = row, score * abs(score) / squares
        for at in range(n_bins):
            picked[band, at] = shapes.waves[picks[band], at] * carrier[at]
    band, gain, height = _best_addition(picked, whitener, linear)
    values[model.RHYTHM_HEIGHT] = math.log(min(max(height, 0.01), 1.0))
    values[model.FREQUENCY] = math.log(shapes.rhythms[picks[band], 0])
    values[model.CYCLES] = math.log(shapes.rhythms[picks[band], 1])
    return gain > _LEAST_RHYTHM_GAIN


@njit(cache=True, nogil=True, error_model="numpy")
def decay(
    values: Floats,
    shapes: Shapes,
    parts: Floats,
    whitener: Floats,
    linear: tuple[Floats, Floats, Floats],
    n_decays: int,
) -> None:
    seen = shapes.decays.copy()
    for row in range(len(seen)):
        for at in range(len(whitener)):
            seen[row, at] *= parts[model.RECOVERY, at]
    pick, _, height = _best_addition(seen, whitener, linear)
    log_height, log_tau = math.log(max(height, 0.02)), math.log(shapes.taus_s[pick])
    place = DECAYS + 2 * n_decays
    for old in range(DECAYS, place, 2):
        if abs(values[old + 1] - log_tau) < math.log(model.LEAST_RATIO):  # Split it in two.
            apart = math.copysign(0.7, log_tau - values[old + 1])
            log_height, log_tau = values[old] - 0.7, values[old + 1] + apart
            values[old], values[old + 1] = log_height, values[old + 1] - apart
            break
    while place > DECAYS and values[place - 1] > log_tau:
        values[place], values[place + 1] = values[place - 2], values[place - 1]
        place -= 2
    values[place], values[place + 1] = log_height, log_tau


@njit(cache=True, nogil=True, error_model="numpy")
def _best_addition(
    shapes: Floats, whitener: Floats, linear: tuple[Floats, Floats, Floats]
) -> tuple[int, float, float]:
    """The shape that would lower chi-square the most, by how much, and its height.

    `linear` is the fit's covariance, and its whitened errors and derivatives.
    """
    (covariance, errors, slopes), white = linear, np.dot(shapes, whitener)
    overlaps, scores = np.dot(white, slopes.T), np.dot(white, errors)
    shares, best, gain, height = np.dot(overlaps, covariance), 0, -math.inf, 0.0
    for row, score in enumerate(scores):
        own = score / max(
            np.dot(white[row], white[row]) - np.dot(overlaps[row], shares[row]), 1e-12
        )
        if own * abs(score) > gain:
            best, gain, height = row, own * abs(score), own
    return best, gain, height
