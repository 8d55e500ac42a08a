"""The posterior of tau, by generalised least squares on `contrast * exp(-lag / tau) + baseline`.

The covariance depends on the fit, so the two are refined in turn. Where the fit starts, and
whether the anchor bin is believed, are averaged over: leaving out a bin costs a fixed penalty.
Blocks of time then check the covariance, and widen the posterior if the data scatter more.
"""

import math

import numpy as np
from numba import njit

from dashboard.estimators.autocorrelogram.covariance import (
    cholesky_in_place,
    covariance,
    mean_decays,
    whitened,
)
from dashboard.recording.spikes import Floats

SHORTEST_TAU_S = 0.005

_NODES = 48
_PASSES = 4
_PENALTY = 5.0  # In chi-square.
_NEGLIGIBLE_CHI2 = 30.0
_PRIOR_BLOCKS = 5.0  # The weight of the belief that the covariance is right.
_LEAST_DISPERSION = 1.0


@njit(cache=True, nogil=True, error_model="numpy")
def posterior(
    excess: Floats,
    expected: Floats,
    rate_hz: float,
    bins_s: Floats,
    n_starts: int,
    longest_s: float,
) -> tuple[float, float, float, float, float, int]:
    """Tau with its 95% interval, the contrast, the baseline, and how many bins were fitted.

    `excess` and `expected` are by block and bin. The bins run from the anchor down to the shortest
    lag, so that the fit from each of the `n_starts` possible starts is a partial sum.
    """
    totals, measured = np.zeros(len(bins_s)), np.zeros(len(bins_s))
    for index in range(len(bins_s)):
        totals[index] = expected[:, index].sum()
        measured[index] = excess[:, index].sum() / totals[index]
    bottom, top = math.log(SHORTEST_TAU_S), math.log(longest_s)
    low, high, tau_s, contrast, dispersion = bottom, top, longest_s, 0.0, 1.0
    for done in range(_PASSES):
        root = cholesky_in_place(covariance(bins_s, totals, rate_hz, contrast, tau_s))
        step = (high - low) / _NODES
        chi2, contrasts = _profile(measured, root, bins_s, n_starts, low, step)
        weights, choice = _weights(chi2, dispersion)
        node = _quantile(weights, 0.5)
        tau_s, n_fitted = math.exp(low + step * node), len(bins_s) - choice // 2
        contrast = contrasts[int(node), choice]
        if 0 < done < _PASSES - 1:
            direction = _direction_of_tau(root, bins_s[:n_fitted], tau_s, choice % 2 == 1)
            dispersion = _dispersion(excess, expected, measured, totals, root, direction)
            weights = _weights(chi2, dispersion)[0]
            first, last = _quantile(weights, 1e-3), _quantile(weights, 1 - 1e-3)
            margin = (last - first) / 2 + 1
            low, high = (
                max(bottom, low + step * (first - margin)),
                min(top, low + step * (last + margin)),
            )
    decays = whitened(root, mean_decays(bins_s[:n_fitted], tau_s))
    contrast, baseline = _scale(measured, root, decays, choice % 2 == 1)
    low_s = math.exp(low + step * _quantile(weights, 0.025))
    high_s = math.exp(low + step * _quantile(weights, 0.975))
    return tau_s, low_s, high_s, contrast, baseline, n_fitted


@njit(cache=True, nogil=True, error_model="numpy")
def _profile(
    measured: Floats, root: Floats, bins_s: Floats, n_starts: int, low: float, step: float
) -> tuple[Floats, Floats]:
    """Chi-square and the best contrast, by node of log tau and by choice.

    A choice is twice the number of bins left out at the start, plus 1 if the anchor is too.
    """
    n_bins = len(bins_s)
    data, level, anchor = whitened(root, measured), _constant(root, n_bins), _anchor(root, n_bins)
    dd, dl, da = _sums(data, data), _sums(data, level), _sums(data, anchor)
    ll, la, aa = _sums(level, level), _sums(level, anchor), _sums(anchor, anchor)
    chi2, contrasts = np.empty((_NODES, 2 * n_starts)), np.empty((_NODES, 2 * n_starts))
    for node in range(_NODES):
        decay = whitened(root, mean_decays(bins_s, math.exp(low + step * (node + 0.5))))
        ee = ed = el = ea = 0.0
        for end in range(n_bins):
            ee, ed = ee + decay[end] ** 2, ed + decay[end] * data[end]
            el, ea = el + decay[end] * level[end], ea + decay[end] * anchor[end]
            n_skipped = n_bins - 1 - end
            if n_skipped >= n_starts:
                continue
            # Sweep out the baseline, and then the anchor's own level.
            rest, squares = dd[end] - dl[end] ** 2 / ll[end], ee - el**2 / ll[end]
            product, share = ed - el * dl[end] / ll[end], la[end] / ll[end]
            for freed in range(2):
                if freed:
                    norm, of_data, of_decay = (
                        aa[end] - share * la[end],
                        da[end] - share * dl[end],
                        ea - share * el,
                    )
                    rest, squares = rest - of_data**2 / norm, squares - of_decay**2 / norm
                    product -= of_data * of_decay / norm
                contrast = max(product, 0.0) / max(squares, 1e-300)
                contrasts[node, 2 * n_skipped + freed] = contrast
                chi2[node, 2 * n_skipped + freed] = rest - contrast * product
    return chi2, contrasts


@njit(cache=True, nogil=True, error_model="numpy")
def _weights(chi2: Floats, dispersion: float) -> tuple[Floats, int]:
    """The posterior by node, and the likeliest choice."""
    n_nodes, n_choices = chi2.shape
    scores, least = np.empty_like(chi2), math.inf
    for node in range(n_nodes):
        for choice in range(n_choices):
            n_left_out = choice // 2 + choice % 2
            scores[node, choice] = chi2[node, choice] / dispersion + _PENALTY * n_left_out
            least = min(least, scores[node, choice])
    by_node, by_choice = np.zeros(n_nodes), np.zeros(n_choices)
    for node in range(n_nodes):
        for choice in range(n_choices):
            if scores[node, choice] - least < _NEGLIGIBLE_CHI2:
                weight = math.exp((least - scores[node, choice]) / 2)
                by_node[node] += weight
                by_choice[choice] += weight
    return by_node, int(by_choice.argmax())


@njit(cache=True, nogil=True, error_model="numpy")
def _quantile(weights: Floats, share: float) -> float:
    """In nodes, each of which spreads its weight over a cell of width 1."""
    wanted = share * weights.sum()
    for node, weight in enumerate(weights):
        if weight > wanted:
            return node + wanted / weight
        wanted -= weight
    return len(weights) - 0.5


@njit(cache=True, nogil=True, error_model="numpy")
def _scale(
    measured: Floats, root: Floats, decay: Floats, anchor_is_free: bool
) -> tuple[float, float]:
    """The contrast and the baseline, for a whitened decay."""
    n_bins = len(decay)
    data, level, decay = whitened(root, measured[:n_bins]), _constant(root, n_bins), decay.copy()
    if anchor_is_free:
        for vector in (data, level, decay):
            _remove(vector, _anchor(root, n_bins))
    baseline, of_decay = _remove(data, level), _remove(decay, level)
    contrast = max(_remove(data, decay), 0.0)
    return contrast, baseline - contrast * of_decay


@njit(cache=True, nogil=True, error_model="numpy")
def _direction_of_tau(root: Floats, bins_s: Floats, tau_s: float, anchor_is_free: bool) -> Floats:
    """The whitened change of the curve with tau that no other parameter can make."""
    level, decay = _constant(root, len(bins_s)), whitened(root, mean_decays(bins_s, tau_s))
    direction = whitened(root, mean_decays(bins_s, 1.05 * tau_s))
    if anchor_is_free:
        for vector in (level, decay, direction):
            _remove(vector, _anchor(root, len(bins_s)))
    _remove(decay, level)
    _remove(direction, level)
    _remove(direction, decay)
    return direction


@njit(cache=True, nogil=True, error_model="numpy")
def _dispersion(
    excess: Floats,
    expected: Floats,
    measured: Floats,
    totals: Floats,
    root: Floats,
    direction: Floats,
) -> float:
    """How much more the blocks scatter along a direction than the covariance says they should."""
    n_bins, loadings, scatter = len(direction), direction.copy(), 0.0
    for row in range(n_bins - 1, -1, -1):
        loadings[row] /= root[row, row]
        for column in range(row):
            loadings[column] -= root[row, column] * loadings[row]
    for block in range(len(excess)):
        score = 0.0
        for index in range(n_bins):
            deviation = excess[block, index] - expected[block, index] * measured[index]
            score += loadings[index] * deviation / totals[index]
        scatter += score**2
    ratio = scatter / _sums(direction, direction)[-1]
    dispersion = (len(excess) * ratio + _PRIOR_BLOCKS) / (len(excess) - 1 + _PRIOR_BLOCKS)
    return dispersion if dispersion > _LEAST_DISPERSION else _LEAST_DISPERSION


@njit(cache=True, nogil=True)
def _constant(root: Floats, n_bins: int) -> Floats:
    return whitened(root, np.ones(n_bins))


@njit(cache=True, nogil=True)
def _anchor(root: Floats, n_bins: int) -> Floats:
    only_first = np.zeros(n_bins)
    only_first[0] = 1
    return whitened(root, only_first)


@njit(cache=True, nogil=True)
def _sums(first: Floats, second: Floats) -> Floats:
    """The running sum of their products."""
    sums, total = np.empty(len(first)), 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
        sums[index] = total
    return sums


@njit(cache=True, nogil=True, error_model="numpy")
def _remove(vector: Floats, other: Floats) -> float:
    """Take the other's share out of the vector, in place, and return it."""
    share = _sums(vector, other)[-1] / max(_sums(other, other)[-1], 1e-300)
    for index in range(len(vector)):
        vector[index] -= share * other[index]
    return share
