"""One neuron's autocorrelogram as it is fitted."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from dashboard.estimators.autocorrelogram import model
from dashboard.estimators.autocorrelogram.counts import N_ANCHORS, Pairs
from dashboard.estimators.autocorrelogram.model import Bins
from dashboard.recording.spikes import Floats

# Shorter lags belong to bursts and the refractory period, whose shapes are known only roughly.
_SHORT_S = 0.009
_PEAK_ERROR, _DIP_ERROR = 0.3, 0.05
_FOLLOWING_BINS = 5
_TRIED_TAUS_S = np.geomspace(0.008, 12, 17)
_TRIED_CYCLES = np.array([0.8, 2.0, 6.0])
_TRIED_HZ = np.geomspace(0.25, 80, 140)


class Correlogram(NamedTuple):
    """By bin, from the first that is fitted to the anchors."""

    bins: Bins
    measured: Floats
    """Pairs over those expected by chance."""
    expected: Floats
    removed: Floats
    """What a response to trials had added to `measured`."""
    roughness: Floats
    """The variance that the model's ignorance of short lags adds."""
    by_block: Floats
    """Each block of time's part in the errors."""
    drift: float
    """How far the anchors are from chance, beyond their noise."""
    n_short: int
    rate_hz: float
    reach_s: float
    priors: Floats


class Shapes(NamedTuple):
    """Curves to try, averaged over each bin, with a row for each."""

    taus_s: Floats
    decays: Floats
    rhythms: Floats
    """A frequency, and the cycles in which it dies to 1/e."""
    waves: Floats


def correlogram_of(pairs: Pairs, first: int) -> tuple[Correlogram, Shapes]:
    bins, shapes, n_short, reach_s = _by_edges(tuple(pairs.edges_s[first:].tolist()))
    *arrays, drift = _ratios(pairs.excess, pairs.expected, pairs.removed, first, n_short)
    priors = model.priors(reach_s, drift, pairs.rate_hz)
    return Correlogram._make(
        [bins, *arrays, drift, n_short, pairs.rate_hz, reach_s, priors]
    ), shapes


@lru_cache(maxsize=32)
def _by_edges(edges: tuple[float, ...]) -> tuple[Bins, Shapes, int, float]:
    edges_s, reach_s = np.array(edges), edges[-1 - N_ANCHORS]

    def means(rates: Floats) -> Floats:
        scaled = rates.reshape(-1, 1) * edges_s
        rows = (-np.diff(np.exp(-scaled)) / np.diff(scaled)).real
        return np.where(np.abs(rows) < 1e-12, 0, rows)

    taus_s = _TRIED_TAUS_S[_TRIED_TAUS_S < 1.5 * reach_s]  # noqa: SIM300
    rhythms = np.array([(hz, cycles) for hz in _TRIED_HZ for cycles in _TRIED_CYCLES])
    waves = means(rhythms[:, 0] * (1 / rhythms[:, 1] + 2j * np.pi))
    shapes = Shapes(taus_s, means(1 / taus_s), rhythms, waves)
    return Bins.of(edges_s, reach_s), shapes, int(np.sum(edges_s[:-1] < _SHORT_S)), reach_s


@njit(cache=True, nogil=True, error_model="numpy")
def _ratios(
    excess: Floats, chance: Floats, pairs_removed: Floats, first: int, n_short: int
) -> tuple[Floats, Floats, Floats, Floats, Floats, float]:
    n_blocks, n_bins = len(excess), len(pairs_removed) - first
    measured, expected, removed = np.zeros(n_bins), np.zeros(n_bins), np.zeros(n_bins)
    roughness, by_block, drift = np.zeros(n_bins), np.zeros((n_blocks, n_bins)), 0.0
    for at in range(n_bins):
        own, total, beyond = first + at, 1e-9, 0.0
        for block in range(n_blocks):
            total, beyond = total + chance[block, own], beyond + excess[block, own]
        share = beyond / total
        measured[at], expected[at], removed[at] = 1 + share, total, pairs_removed[own] / total
        for block in range(n_blocks):
            by_block[block, at] = (excess[block, own] - share * chance[block, own]) / total
        if at >= n_bins - N_ANCHORS:
            drift = max(drift, share**2 - 1 / total)
    # The further short lags stand from the next ones, the less their shape is trusted.
    pairs = total = peak = 0.0
    for at in range(n_short, n_short + _FOLLOWING_BINS):
        pairs, total = pairs + measured[at] * expected[at], total + expected[at]
    level = pairs / total
    for at in range(n_short):
        peak = max(peak, max(measured[at] - level, 0.0) ** 2 - 2 * max(level, 1.0) / expected[at])
    for at in range(n_short):
        roughness[at] = _PEAK_ERROR**2 * peak + (_DIP_ERROR * max(level - measured[at], 0.0)) ** 2
    return measured, expected, removed, roughness, by_block, math.sqrt(drift)
