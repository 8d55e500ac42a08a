"""One neuron's autocorrelogram as it is fitted, and the noise that a given curve implies."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dashboard.estimators.autocorrelogram import model
from dashboard.estimators.autocorrelogram.counts import N_ANCHORS, Pairs
from dashboard.estimators.autocorrelogram.covariance import bartlett, whitener
from dashboard.estimators.autocorrelogram.model import Bins, Form
from dashboard.recording.spikes import Floats

BURST_S = 0.009
"""Shorter lags belong to bursts and the refractory period, whose shapes are known only roughly."""

_SHORT_LAG_ERROR = 0.3
_DIP_ERROR = 0.05
_MODEL_ERROR = 0.02
_FOLLOWED_CYCLES = 8
_LEAST_LEVEL = 0.05


class Noise(NamedTuple):
    curve: Floats
    recovery: Floats
    heights: list[float]
    rates: list[complex]
    """Of the exponentials that the curve is made of, a rhythm's last."""


@lru_cache(maxsize=80)
def bins_of(edges_s: tuple[float, ...]) -> Bins:
    return Bins.of(np.array(edges_s), edges_s[-1 - N_ANCHORS])


class Correlogram:
    """Pairs over those expected by chance, from bin `first` to the anchors."""

    def __init__(self, pairs: Pairs, first: int) -> None:
        self.rate_hz, self.key = pairs.rate_hz, tuple(pairs.edges_s[first:].tolist())
        self.bins, self.reach_s = bins_of(self.key), self.key[-1 - N_ANCHORS]
        self.lags_s, self.widths_s = np.exp(self.bins.log_lags), np.diff(self.bins.edges_s)
        excess, expected = pairs.excess[:, first:], pairs.expected[:, first:]
        self.expected = np.maximum(expected.sum(axis=0), 1e-9)
        self.measured = 1 + excess.sum(axis=0) / self.expected
        self.removed = pairs.removed[first:] / self.expected
        self.by_block = (excess - expected * (self.measured - 1)) / self.expected
        """Each block of time's part in the errors."""
        self.n_short = int(np.sum(self.bins.edges_s[:-1] < BURST_S))
        self.drift = self._drift()
        self.priors = model.priors(self.reach_s, self.drift)
        self._scales = self.rate_hz * np.sqrt(self.widths_s / self.expected)
        self._roughness = self._short_lag_variances()

    def _drift(self) -> float:
        """How far the anchors are from chance, beyond their noise."""
        far = self.measured[-N_ANCHORS:] - 1
        return math.sqrt(max((far**2 - 1 / self.expected[-N_ANCHORS:]).max(), 0))

    def _short_lag_variances(self) -> Floats:
        """The further short lags stand above the next ones, the less their shape is trusted."""
        variances, short = np.zeros(len(self.measured)), slice(self.n_short)
        following = slice(self.n_short, self.n_short + 5)
        level = np.average(self.measured[following], weights=self.expected[following])
        above = np.maximum(self.measured[short] - level, 0)
        squares = above**2 - 2 * max(level, 1) / self.expected[short]
        variances[short] = _SHORT_LAG_ERROR**2 * squares.max(initial=0)
        variances[short] += (_DIP_ERROR * np.maximum(level - self.measured[short], 0)) ** 2
        return variances

    def noise_of(self, form: Form, values: Floats, curve: Floats, parts: Floats) -> Noise:
        recovery, sizes = parts[model.RECOVERY], np.exp(values[model.BURST_HEIGHT :]).tolist()
        heights: list[float] = []
        rates: list[complex] = []
        for index in range(form.n_decays):
            decay = parts[model.FIRST_DECAY + index] * self.widths_s
            height, tau_s = sizes[model.DECAYS - model.BURST_HEIGHT + 2 * index :][:2]
            heights.append(height * (decay @ recovery) / max(decay.sum(), 1e-300))
            rates.append(1 / tau_s)
        if form.burst:
            height, lag_s, width = sizes[:3]
            heights.append(height * width * math.sqrt(2 * math.pi) * math.exp(width**2 / 2))
            rates.append(1 / lag_s)
        if form.rhythm:
            height, hz, cycles = sizes[3:6]
            heights += [height * values[model.LEVEL] / 2] * 2
            rates += [complex(hz / min(cycles, 20), sign * 2 * math.pi * hz) for sign in (-1, 1)]
        return Noise(curve, recovery, heights, rates)

    def whitener(self, noise: Noise) -> Floats:
        heights, rates = [self.drift, *noise.heights], [0.37 / self.reach_s, *noise.rates]
        beyond = bartlett(
            self.bins.edges_s, self.rate_hz, np.array(heights), np.array(rates, np.complex128)
        )
        # A bin that is expected to be empty may still hold a pair.
        level = np.maximum(noise.curve + self.removed, _LEAST_LEVEL) + 0.5 / (1 + self.expected)
        variances = level / self.expected + self._roughness
        variances += (_MODEL_ERROR * (noise.curve - noise.curve[-N_ANCHORS - 1])) ** 2
        variances[-N_ANCHORS:] += (self.drift * np.array([0.1, 0.5])) ** 2
        scales = self._scales * noise.recovery
        return whitener(beyond, scales, variances, self._leaks(heights[-1], rates[-1]))

    def _leaks(self, height: float, rate: complex) -> Floats:
        """After some cycles a rhythm's phase is lost, so its pairs may be across an edge."""
        leaks = np.zeros((2, len(self.measured)))
        if rate.imag:
            lows_s = self.bins.edges_s[:-1]
            cycles = lows_s * rate.imag / (2 * math.pi)
            sizes = 1.5 * height / rate.imag * np.minimum(cycles / _FOLLOWED_CYCLES, 1)
            sizes /= 1 + (rate.real * lows_s / 4) ** 2 * (rate.imag < 60 * rate.real)
            leaks[0], leaks[1, 1:] = sizes / self.widths_s, sizes[1:] / self.widths_s[:-1]
        return leaks
