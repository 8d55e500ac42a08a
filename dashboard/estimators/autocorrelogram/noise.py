"""The noise that a given curve implies, as the matrix that whitens it."""

import math

import numpy as np
from numba import njit

from dashboard.estimators.autocorrelogram import model
from dashboard.estimators.autocorrelogram.correlogram import Correlogram, Shapes
from dashboard.estimators.autocorrelogram.counts import N_ANCHORS
from dashboard.estimators.autocorrelogram.covariance import Complexes, bartlett, whitener
from dashboard.estimators.autocorrelogram.model import DECAYS, evaluate
from dashboard.recording.spikes import Floats, Integers

# No formula is exact. These are shares of the curve's excess, of a burst, and of the drift.
_MODEL_ERROR, _BURST_ERROR, _ANCHOR_ERRORS = 0.02, 0.15, (0.1, 0.5)
_FOLLOWED_CYCLES, _SUSTAINED_CYCLES = 8, 10
_LEAST_LEVEL = 0.05
_ROUGH_STRIDE, _ROUGH_SWEEPS = 2, 40


@njit(cache=True, nogil=True, error_model="numpy")
def noise_of(data: Correlogram, values: Floats, free: Integers) -> Floats:
    curve, _, parts = evaluate(values, free, data.bins)
    heights, rates, n = (
        np.zeros(model.MOST_DECAYS + 4),
        np.zeros(model.MOST_DECAYS + 4, np.complex128),
        1,
    )
    for place in free[::-1]:
        size = math.exp(values[place])
        if place >= DECAYS and (place - DECAYS) % 2 == 0:
            whole, seen = 1e-300, 0.0  # What recovery hides makes no noise.
            for at, part in enumerate(parts[model.FIRST_DECAY + (place - DECAYS) // 2]):
                area = part * (data.bins.edges_s[at + 1] - data.bins.edges_s[at])
                whole, seen = whole + area, seen + area * parts[model.RECOVERY, at]
            heights[n], rates[n], n = size * seen / whole, math.exp(-values[place + 1]), n + 1
        elif place == model.BURST_HEIGHT:  # As an exponential of the same area.
            width = math.exp(values[model.BURST_WIDTH])
            heights[n] = size * width * math.sqrt(2 * math.pi) * math.exp(width**2 / 2)
            rates[n], n = math.exp(-values[model.BURST_LAG]), n + 1
        elif place == model.RHYTHM_HEIGHT:
            hz, cycles = math.exp(values[model.FREQUENCY]), math.exp(values[model.CYCLES])
            for sign in (-1, 1):
                heights[n] = size * abs(values[model.LEVEL]) / 2
                rates[n], n = complex(hz / min(cycles, 20.0), sign * 2 * math.pi * hz), n + 1
    return _whitener(data, curve, parts, heights[:n], rates[:n])


@njit(cache=True, nogil=True, error_model="numpy")
def rough_noise(data: Correlogram, shapes: Shapes) -> tuple[Floats, Floats]:
    """With its curve: decays at fixed taus, for when nothing is yet known of the form."""
    n_bins, n_taus = len(data.measured), len(shapes.taus_s) // _ROUGH_STRIDE
    curve, weights, level = np.zeros(n_bins), np.zeros(n_bins), max(data.measured[-2], 0.5)
    heights, rates = np.zeros(n_taus + 1), np.zeros(n_taus + 1, np.complex128)
    parts = np.zeros((model.FIRST_DECAY, n_bins))
    for at in range(n_bins):
        curve[at], parts[model.RECOVERY, at] = level, 1.0
        weights[at] = (at >= data.n_short) / (1 / data.expected[at] + 0.05**2 * level)
    for step in range(_ROUGH_SWEEPS * n_taus):
        own = step % n_taus
        decay, score, squares = shapes.decays[own * _ROUGH_STRIDE], 0.0, 1e-9
        for at in range(n_bins):
            score += weights[at] * decay[at] * (data.measured[at] - curve[at])
            squares += weights[at] * decay[at] ** 2
        change = max(score / squares, -heights[own + 1])
        heights[own + 1] += change
        rates[own + 1] = 1 / shapes.taus_s[own * _ROUGH_STRIDE]
        for at in range(n_bins):
            curve[at] += change * decay[at]
    return _whitener(data, curve, parts, heights, rates), curve


@njit(cache=True, nogil=True, error_model="numpy")
def _whitener(
    data: Correlogram, curve: Floats, parts: Floats, heights: Floats, rates: Complexes
) -> Floats:
    """The curve is made of exponentials. The first of them is filled in here, for the drift."""
    heights[0], rates[0] = data.drift, 0.37 / data.reach_s
    edges_s, n_bins, rhythm = data.bins.edges_s, len(curve), 0
    for index, rate in enumerate(rates):
        rhythm = index if rate.imag > 0 else rhythm
    scales, variances, leaks = np.zeros(n_bins), np.zeros(n_bins), np.zeros((2, n_bins))
    for at in range(n_bins):
        expected, width_s = data.expected[at], edges_s[at + 1] - edges_s[at]
        scales[at] = data.rate_hz * math.sqrt(width_s / expected) * parts[model.RECOVERY, at]
        # A bin that is expected to be empty may still hold a pair.
        level = max(curve[at] + data.removed[at], _LEAST_LEVEL) + 0.5 / (1 + expected)
        variances[at] = level / expected + data.roughness[at]
        variances[at] += (_MODEL_ERROR * (curve[at] - curve[-N_ANCHORS - 1])) ** 2
        variances[at] += (_BURST_ERROR * parts[model.BURST, at]) ** 2
        if at >= n_bins - N_ANCHORS:
            variances[at] += (data.drift * _ANCHOR_ERRORS[at - n_bins + N_ANCHORS]) ** 2
        if rhythm and at:
            leak = _leak(heights[rhythm], rates[rhythm], edges_s[at])
            leaks[0, at], leaks[1, at] = leak / width_s, leak / (edges_s[at] - edges_s[at - 1])
    return whitener(bartlett(edges_s, data.rate_hz, heights, rates), scales, variances, leaks)


@njit(cache=True, nogil=True, error_model="numpy")
def _leak(height: float, rate: complex, edge_s: float) -> float:
    """After some cycles a rhythm's phase is lost, so part of a cycle may lie across an edge."""
    cycles = edge_s * rate.imag / (2 * math.pi)
    area_s = 1.5 * height / rate.imag * min(cycles / _FOLLOWED_CYCLES, 1.0)
    is_sustained = rate.imag > 2 * math.pi * _SUSTAINED_CYCLES * rate.real
    return area_s if is_sustained else area_s / (1 + (rate.real * edge_s / 4) ** 2)
