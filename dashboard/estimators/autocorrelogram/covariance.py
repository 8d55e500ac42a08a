"""How the errors of an autocorrelogram's bins are correlated, and whitening by it.

The formula is Bartlett's, for a stationary train whose curve is a sum of exponentials. A rhythm is
a pair of them with complex rates.
"""

import cmath

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dashboard.estimators.autocorrelogram.optimum import cholesky_in_place
from dashboard.recording.spikes import Floats

Complexes = NDArray[np.complex128]

# For pairs that share a spike, which Bartlett leaves out. Skewed rates give 2 to 6.
_SKEW = 4.0
# An exponential convolved with itself is the limit of two whose rates are a little apart.
_APART = 1e-3


@njit(cache=True, nogil=True, error_model="numpy")
def bartlett(edges_s: Floats, rate_hz: float, heights: Floats, rates: Complexes) -> Floats:
    """The covariance that one second of `1 + sum(heights * exp(-rates * lag))` has beyond
    Poisson's. Only the lower half is filled. Complex rates must come in conjugate pairs."""
    matrix = np.zeros((len(edges_s) - 1, len(edges_s) - 1))
    for own in range(len(rates)):
        if rates[own].imag < 0 or not heights[own]:
            continue
        for side in (-_APART, _APART):
            rate, weight = rates[own] + side * rates[own].real, complex(1 / rate_hz)
            for other in range(len(rates)):
                partner = rates[other] - side * rates[other].real
                weight += 2 * heights[other] * partner / (partner * partner - rate * rate)
            shared = _SKEW / 2 * heights[own] ** 2 / rate_hz * (rate.imag == 0)
            _add(matrix, edges_s, weight * heights[own] * (1 + (rate.imag > 0)), rate, shared)
    return matrix


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def _add(matrix: Floats, edges_s: Floats, weight: complex, rate: complex, shared: float) -> None:
    """Add `weight * exp(-rate * x)`, averaged over two bins, for x the sum of their lags and for x
    the difference."""
    means, carried = np.zeros(len(matrix), np.complex128), np.zeros(len(matrix), np.complex128)
    at_low, nearest = cmath.exp(-rate * edges_s[0]), 0
    for row in range(len(matrix)):
        width = rate * (edges_s[row + 1] - edges_s[row])
        across = cmath.exp(-width) if width.real < 30 else 0j
        spread = (1 - across) / width
        means[row] = at_low * spread
        by_sum, by_difference = weight * means[row], weight * spread
        if at_low != 0:
            for column in range(row + 1):
                matrix[row, column] += (by_sum * means[column]).real + shared * means[row].real
        for column in range(nearest, row):
            matrix[row, column] += (by_difference * carried[column]).real
            carried[column] *= across
        matrix[row, row] += (2 * weight * (1 - spread) / width).real
        carried[row] = spread
        # What has died away is dropped, since arithmetic on denormal numbers is slow.
        at_low = at_low * across if rate.real * edges_s[row + 1] < 30 else 0j
        while rate.real * (edges_s[row + 1] - edges_s[nearest + 1]) > 30:
            nearest += 1


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def whitener(beyond: Floats, scales: Floats, variances: Floats, leaks: Floats) -> Floats:
    """The matrix that makes a row of errors independent, with variance 1.

    Their covariance is `beyond`, scaled on both sides, and `variances` on the diagonal. `leaks` has
    two rows: the size of an error at each bin's lower edge, in that bin and in the one before.
    """
    n_bins = len(scales)
    root, inverse = np.zeros((n_bins, n_bins)), np.zeros((n_bins, n_bins))
    for row in range(n_bins):
        for column in range(row + 1):
            root[row, column] = beyond[row, column] * scales[row] * scales[column]
        root[row, row] += variances[row] + leaks[0, row] ** 2
        if row:
            root[row - 1, row - 1] += leaks[1, row] ** 2
            root[row, row - 1] -= leaks[0, row] * leaks[1, row]
    cholesky_in_place(root)
    for first in range(n_bins):
        own = inverse[first]
        own[first] = 1 / root[first, first]
        for row in range(first + 1, n_bins):
            total, factors, known = 0.0, root[row, first:row], own[first:row]
            for column in range(row - first):
                total += factors[column] * known[column]
            own[row] = -total / root[row, row]
    return inverse
