"""The likeliest parameters of one form of the model, and the evidence for that form.

This is Levenberg and Marquardt's method by hand: SciPy's takes a hundred times as long on a
problem this small, and a neuron needs some twenty of them.
"""

import math

import numpy as np
from numba import njit

from dashboard.estimators.autocorrelogram.model import (
    BEND,
    DECAYS,
    LEAST_RATIO,
    RECOVERY_TIME,
    Bins,
    evaluate,
)
from dashboard.recording.spikes import Floats, Integers

_MOST_STEPS = 30
_SETTLED_CHI2 = 0.03
_LONGEST_STEP = 1.0
_WALL = 1 / 0.1**2


@njit(cache=True, nogil=True, error_model="numpy")
def optimum(
    start: Floats,
    free: Integers,
    bins: Bins,
    measured: Floats,
    whitener: Floats,
    priors: Floats,
    hopeless: float,
) -> tuple[Floats, float, float, Floats, Floats, Floats, Floats, Floats]:
    """What a `Fit` holds, with -2 log evidence by Laplace's method for its cost.

    It gives up if that cannot get under `hopeless`.
    """
    values, damping, n_free = start.copy(), 0.0, len(free)
    cost, chi2, gradient, curvature, errors, slopes = _linearised(
        values, free, bins, measured, whitener, priors
    )
    for done in range(_MOST_STEPS):
        damped = curvature.copy()
        for row in range(n_free):
            damped[row, row] += damping
        step = solved(cholesky_in_place(damped), gradient)
        gain, longest = 0.0, _LONGEST_STEP
        for row in range(n_free):
            gain += step[row] * gradient[row]
            longest = max(longest, abs(step[row]) * (row > BEND))
        if not gain > _SETTLED_CHI2 or (done > 2 and cost - 10 * gain > hopeless):
            break
        tried = values.copy()
        for row in range(n_free):
            tried[free[row]] += step[row] * _LONGEST_STEP / longest
        found = _linearised(tried, free, bins, measured, whitener, priors)
        if cost - found[0] > 0.25 * gain / longest:
            damping /= 4
        else:
            damping = max(5 * damping, 2.0)
        if found[0] < cost:
            values = tried
            cost, chi2, gradient, curvature, errors, slopes = found
    root, covariance = cholesky_in_place(curvature), np.zeros((n_free, n_free))
    for row in range(n_free):
        cost += 2 * math.log(root[row, row] * priors[free[row], 1])
        covariance[row, row] = 1.0
        for column, entry in enumerate(solved(root, covariance[row])):
            covariance[row, column] = entry
    curve, _, parts = evaluate(values, free, bins)
    return values, cost, chi2, curve, parts, covariance, errors, slopes


@njit(cache=True, nogil=True, error_model="numpy")
def _linearised(
    values: Floats, free: Integers, bins: Bins, measured: Floats, whitener: Floats, priors: Floats
) -> tuple[float, float, Floats, Floats, Floats, Floats]:
    curve, slopes, _ = evaluate(values, free, bins)
    for at in range(len(curve)):
        curve[at] = measured[at] - curve[at]
    errors, slopes = np.dot(curve, whitener), np.dot(slopes, whitener)
    gradient, curvature = np.dot(slopes, errors), np.dot(slopes, slopes.T)
    cost = chi2 = np.dot(errors, errors)
    for row, place in enumerate(free):
        value, mean, weight = values[place], priors[place, 0], 1 / priors[place, 1] ** 2
        past = value - min(max(value, priors[place, 2]), priors[place, 3])
        cost += weight * (value - mean) ** 2 + _WALL * past**2
        gradient[row] -= weight * (value - mean) + _WALL * past
        curvature[row, row] += weight + _WALL * (past != 0)
    # Each decay is slower than the one before it, and the first than the recovery.
    other, least = RECOVERY_TIME if RECOVERY_TIME in free else -1, 0.0
    for row, place in enumerate(free):
        if place > DECAYS and (place - DECAYS) % 2:
            short = least - (values[place] - values[free[other]])
            if other >= 0 and short > 0:
                cost += _WALL * short**2
                gradient[row] += _WALL * short
                gradient[other] -= _WALL * short
                curvature[row, row] += _WALL
                curvature[other, other] += _WALL
                curvature[row, other] -= _WALL
                curvature[other, row] -= _WALL
            other, least = row, math.log(LEAST_RATIO)
    return cost, chi2, gradient, curvature, errors, slopes


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def cholesky_in_place(matrix: Floats) -> Floats:
    """Of the lower half. By hand, since LAPACK's overhead exceeds the work at this size."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            else:
                matrix[row, row] = math.sqrt(max(rest, 1e-12 * matrix[row, row]))
    return matrix


@njit(cache=True, nogil=True, error_model="numpy")
def solved(root: Floats, vector: Floats) -> Floats:
    """The solution of a system, given its matrix's Cholesky factor."""
    result = vector.copy()
    for row in range(len(result)):
        for column in range(row):
            result[row] -= root[row, column] * result[column]
        result[row] /= root[row, row]
    for row in range(len(result) - 1, -1, -1):
        result[row] /= root[row, row]
        for column in range(row):
            result[column] -= root[row, column] * result[row]
    return result
