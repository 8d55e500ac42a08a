"""The flags that come from the shape of a histogram of intervals.

They test the raw counts, whose noise is known; smoothing would make noise look like structure.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dashboard.recording.flags import Flag
from dashboard.recording.spikes import Floats, Integers

Booleans = NDArray[np.bool_]

_REFRACTORY_MS = 8
_EARLY_WINDOW_ENDS = (0.025, 0.05, 0.1, 0.2, 0.4)  # As shares of the histogram.
_EXCESS_STANDARD_ERRORS = 3
_SLOWEST_RHYTHM_HZ = 3.5
_RHYTHM_POWER = 14  # Times that of noise, which passes it at under 1 in 1,000 histograms.
_RHYTHM_SHARE_OF_RANGE = 0.05
_N_TAUS = 24
_TAU_RATIO = 4
_SECOND_DECAY_CHI2 = 16
_SMALLER_AMPLITUDE = 0.1


def shapes(counts: Floats, peak_bins: Integers, bin_ms: float) -> dict[Flag, Booleans]:
    rhythmic, has_two_decays = _shapes_of_tails(counts, peak_bins, bin_ms)
    return {
        Flag.POISSON_LIKE: _is_poisson_like(counts, bin_ms),
        Flag.OSCILLATION: rhythmic,
        Flag.SECOND_TIMESCALE: has_two_decays,
    }


def _is_poisson_like(counts: Floats, bin_ms: float) -> Booleans:
    """No early stretch stands above the histogram's second half."""
    n_bins, first = counts.shape[1], int(np.ceil(_REFRACTORY_MS / bin_ms))
    late = counts[:, n_bins // 2 : -1]
    has_excess = np.zeros(len(counts), dtype=bool)
    for share in _EARLY_WINDOW_ENDS:
        if (early := counts[:, first : int(share * n_bins) + 1]).size:
            total, chance = (
                early.sum(axis=1) + late.sum(axis=1),
                early.shape[1] / (early.shape[1] + late.shape[1]),
            )
            excess = early.sum(axis=1) - total * chance - 0.5
            has_excess |= excess > _EXCESS_STANDARD_ERRORS * np.sqrt(total * chance * (1 - chance))
    return ~has_excess


def _shapes_of_tails(
    counts: Floats, peak_bins: Integers, bin_ms: float
) -> tuple[Booleans, Booleans]:
    """Whether the counts after each peak oscillate, and whether they hold two decays."""
    n_bins = counts.shape[1] - 1  # The last bin is a partial one.
    starts = (
        np.clip(peak_bins, np.ceil(_REFRACTORY_MS / bin_ms), n_bins - 4).clip(0).astype(np.int64)
    )
    lengths, steps = n_bins - starts, np.arange(n_bins)
    inside = steps < lengths[:, None]
    tails = (
        np.take_along_axis(counts, np.minimum(starts[:, None] + steps, n_bins - 1), axis=1) * inside
    )
    # Counts are at least as noisy as Poisson ones, and noisiest near the peak.
    roughness = ((np.diff(tails) * inside[:, 1:]) ** 2).sum(axis=1) / (2 * lengths)
    noise = np.maximum.reduce(
        [roughness, tails[:, : max(n_bins // 10, 1)].mean(axis=1), np.ones(len(tails))]
    )
    tails -= (tails.sum(axis=1) / lengths)[:, None] * inside

    decays, means, grams, (fast, slow) = _bases(n_bins)
    products, gram = tails @ decays, grams[lengths - 1]
    squares = np.einsum("nii->ni", gram)
    one = (products**2 / squares).max(axis=1)
    a, b, c, p, q = (
        squares[:, fast],
        gram[:, fast, slow],
        squares[:, slow],
        products[:, fast],
        products[:, slow],
    )
    determinant = np.maximum(a * c - b * b, 1e-9 * a * c)
    fast_size, slow_size = (c * p - b * q) / determinant, (a * q - b * p) / determinant
    two = np.where((fast_size > 0) & (slow_size > 0), fast_size * p + slow_size * q, 0)
    rows, best = np.arange(len(tails)), two.argmax(axis=1)
    sizes = np.array([fast_size[rows, best], slow_size[rows, best]])
    has_two = (two[rows, best] - one > _SECOND_DECAY_CHI2 * noise) & (
        sizes.min(axis=0) > _SMALLER_AMPLITUDE * sizes.sum(axis=0)
    )

    weights = np.zeros_like(products)
    use_two, single = two[rows, best] > one, (products**2 / squares).argmax(axis=1)
    weights[rows, single] = np.where(use_two, 0, (products / squares)[rows, single])
    weights[rows, fast[best]] += sizes[0] * use_two
    weights[rows, slow[best]] += sizes[1] * use_two
    fitted = (
        weights @ decays.T - (weights * means[lengths - 1]).sum(axis=1, keepdims=True)
    ) * inside
    rhythmic = _has_rhythm(tails - fitted, lengths, noise, np.ptp(fitted, axis=1), bin_ms)
    return rhythmic, has_two & ~rhythmic


def _has_rhythm(
    residuals: Floats, lengths: Integers, noise: Floats, fall: Floats, bin_ms: float
) -> Booleans:
    """The strongest frequency in what two decays leave is fast, far above noise, and sizeable."""
    n_points = 2 ** int(np.ceil(np.log2(1.5 * residuals.shape[1])))
    size = np.abs(np.fft.rfft(residuals.astype(np.float32), n_points))
    strongest = size.max(axis=1).astype(np.float64)
    return (
        (1000 * size.argmax(axis=1) / (n_points * bin_ms) >= _SLOWEST_RHYTHM_HZ)
        & (strongest**2 / lengths > _RHYTHM_POWER * noise)
        & (2 * strongest / lengths > _RHYTHM_SHARE_OF_RANGE * fall)
    )


@lru_cache(maxsize=4)
def _bases(n_bins: int) -> tuple[Floats, Floats, Floats, tuple[Integers, Integers]]:
    """Decays; their means and centred products by length of tail; pairs that are far apart."""
    taus = np.geomspace(1.5, 3 * n_bins, _N_TAUS)
    decays, lengths = np.exp(-np.arange(n_bins)[:, None] / taus), np.arange(1, n_bins + 1)[:, None]
    means = decays.cumsum(axis=0) / lengths
    grams = (decays[:, :, None] * decays[:, None, :]).cumsum(axis=0) - lengths[:, :, None] * means[
        :, :, None
    ] * means[:, None, :]
    fast, slow = np.nonzero(taus[None, :] >= _TAU_RATIO * taus[:, None])
    return decays, means, grams, (fast, slow)
