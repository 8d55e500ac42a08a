"""Loess on evenly spaced points, which is one fixed banded matrix."""

from functools import lru_cache

import numpy as np
from numba import njit

from dashboard.recording.spikes import Floats, Integers


def smooth(curves: Floats, span: int) -> Floats:
    """Smooth each row by local quadratics over the `span` nearest points, tricube-weighted."""
    smoothed = np.empty_like(curves)
    _apply_band(curves, *_band(curves.shape[1], span), smoothed)
    return smoothed


@lru_cache(maxsize=8)
def _band(n_points: int, span: int) -> tuple[Integers, Floats]:
    """For each point, the first of its neighbours and the weight of each."""
    points = np.arange(n_points)
    first = np.clip(points - span // 2, 0, n_points - span)
    # A point's weights depend only on its place within its own window.
    distance = np.arange(span)[None, :] - np.arange(span)[:, None]
    scaled = distance / np.abs(distance).max(axis=1, keepdims=True)
    root_weight = (1 - np.abs(scaled) ** 3) ** 1.5
    design = scaled[:, :, None] ** np.arange(3) * root_weight[:, :, None]
    intercept_weights = np.linalg.pinv(design)[:, 0, :] * root_weight
    return first, intercept_weights[points - first]


# Not a BLAS product: its last digits would depend on which neurons share a batch.
@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _apply_band(curves: Floats, first: Integers, weights: Floats, smoothed: Floats) -> None:
    for row in range(curves.shape[0]):
        for point in range(curves.shape[1]):
            total = 0.0
            for neighbour in range(weights.shape[1]):
                total += (
                    weights[point, neighbour] * curves[row, np.uint64(first[point] + neighbour)]
                )
            smoothed[row, point] = total
