"""How the errors of an autocorrelogram's bins are correlated, and whitening by it.

The formula is Bartlett's, for a stationary train whose curve is `contrast * exp(-lag / tau)`.
"""

import math

import numpy as np
from numba import njit

from dashboard.recording.spikes import Floats

# For pairs that share a spike, which Bartlett leaves out. Skewed rates give 2 to 6.
_SKEW = 4.0


@njit(cache=True, nogil=True, error_model="numpy")
def mean_decays(bins_s: Floats, tau_s: float) -> Floats:
    """`exp(-lag / tau)` averaged over each bin, given as a row of its two ends."""
    decays = np.empty(len(bins_s))
    for index in range(len(bins_s)):
        low, high = bins_s[index, 0] / tau_s, bins_s[index, 1] / tau_s
        decays[index] = (math.exp(-low) - math.exp(-high)) / (high - low)
    return decays


@njit(cache=True, nogil=True, error_model="numpy")
def covariance(
    bins_s: Floats, expected: Floats, rate_hz: float, contrast: float, tau_s: float
) -> Floats:
    """Of the bins' excess pairs, as a share of those expected. Only the lower half is filled."""
    n_bins, decays = len(bins_s), mean_decays(bins_s, tau_s)
    # With x = lag / tau, the curve convolved with itself is (flat + sloped * x) exp(-x).
    sloped = contrast**2 * tau_s
    flat = 2 * contrast / rate_hz + sloped
    rising, inverse_roots = np.empty(n_bins), np.empty(n_bins)
    widths, spreads, leans = np.empty(n_bins), np.empty(n_bins), np.empty(n_bins)
    for index in range(n_bins):
        low, high = bins_s[index, 0] / tau_s, bins_s[index, 1] / tau_s
        width = widths[index] = high - low
        rising[index] = ((low + 1) * math.exp(-low) - (high + 1) * math.exp(-high)) / width
        # The means of exp(-x) and x exp(-x), for x from either end of the bin.
        spreads[index] = -math.expm1(-width) / width
        leans[index] = spreads[index] - math.exp(-width)
        inverse_roots[index] = math.sqrt(rate_hz**2 * width * tau_s / expected[index])
    matrix = np.zeros((n_bins, n_bins))
    for row in range(n_bins):
        for column in range(row + 1):
            by_sum = flat * decays[row] * decays[column] + sloped * (
                rising[row] * decays[column] + decays[row] * rising[column]
            )
            if column < row:
                gap = (bins_s[column, 0] - bins_s[row, 1]) / tau_s
                by_difference = math.exp(-gap) * (
                    (flat + sloped * gap) * spreads[row] * spreads[column]
                    + sloped * (leans[row] * spreads[column] + spreads[row] * leans[column])
                )
            else:
                within = 2 * (1 - spreads[row]) / widths[row]
                by_difference = (flat + sloped) * within - 2 * sloped * leans[row] / widths[row]
            shared = _SKEW * contrast**2 / rate_hz * decays[column]
            matrix[row, column] = (
                (by_sum + by_difference + shared) * inverse_roots[row] * inverse_roots[column]
            )
        matrix[row, row] += (1 + contrast * decays[row]) / expected[row]
    return matrix


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def cholesky_in_place(matrix: Floats) -> Floats:
    """By hand, since LAPACK's overhead exceeds the work at this size."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            else:
                matrix[row, row] = math.sqrt(max(rest, 1e-9 * matrix[row, row]))
    return matrix


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def whitened(root: Floats, values: Floats) -> Floats:
    """Each entry depends only on those before it, so any leading part is whitened too."""
    white = np.empty(len(values))
    for row in range(len(values)):
        rest = values[row]
        for column in range(row):
            rest -= root[row, column] * white[column]
        white[row] = rest / root[row, row]
    return white
