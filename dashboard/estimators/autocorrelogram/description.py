"""What is claimed of a neuron: its parts, its timescale, and whether to believe them.

The timescale is averaged over every form that might be true. The parts that are named must do
better than that: each has to be clearly needed.
"""

import math
from typing import NamedTuple

import numpy as np

from dashboard.estimators.autocorrelogram import model
from dashboard.estimators.autocorrelogram.correlogram import Correlogram
from dashboard.estimators.autocorrelogram.counts import N_ANCHORS
from dashboard.estimators.autocorrelogram.evidence import p_of_no_decay
from dashboard.estimators.autocorrelogram.model import DECAYS, evaluate, free_in
from dashboard.estimators.autocorrelogram.search import Fit, Search
from dashboard.estimators.autocorrelogram.timescale import decays_of, timescale_s
from dashboard.recording.flags import Flag
from dashboard.recording.spikes import Floats

# In -2 log odds, on top of the prior's.
_CLAIM_OF_A_DECAY, _CLAIM_OF_RECOVERY = 4.5, 3.0
_WIDEST_INTERVAL = 10
_MISFIT_DISPERSION, _MISFIT_R2 = 2.5, 0.7
_REBOUND = 2.0


class Description(NamedTuple):
    tau_s: Floats
    """With the ends of its interval."""
    tau_bound: str
    p_no_timescale: float
    decays: Floats
    """A row of height and tau for each that is claimed."""
    rhythm_hz: float
    r2: float
    baseline: float
    flags: Flag
    components: dict[str, Floats]
    """By bin, without the anchors. They add up to the fitted curve."""


def describe(data: Correlogram, max_p: float) -> Description:
    search = Search(data)
    tau_s = timescale_s(search)
    p = p_of_no_decay(data, min(search.fits.values(), key=_cost_to_claim))
    fit = _claimed(search, tau_s[0]) if p < max_p else _without_decay(search)
    curve, _, parts = evaluate(fit.values, free_in(fit.form), data.bins)
    weights = _weights(data, curve)
    _level_out(data, curve, parts, weights)
    decays = decays_of(fit)
    n_timescales = int(np.sum(decays[:, 1] < data.reach_s))
    if fit.form.n_decays == n_timescales == 1:
        decays[0, 1] = tau_s[0]
    # Slower than the lags reach, a decay cannot be told from drift.
    parts[model.DRIFT] += parts[model.FIRST_DECAY + n_timescales :].sum(axis=0)
    decays, hz = decays[:n_timescales], math.exp(fit.values[model.FREQUENCY])
    r2 = _r2(data, curve, weights)
    bound = "upper" if tau_s[0] < 1.05 * model.SHORTEST_TAU_S else ""
    if fit.form.n_decays and (tau_s[0] > data.reach_s or not n_timescales):
        bound = "lower"
    has_decay = p < max_p
    raised = {
        Flag.POISSON_LIKE: not has_decay,
        Flag.OSCILLATION: fit.form.rhythm,
        Flag.SECOND_TIMESCALE: n_timescales > 1,
        Flag.UNCONSTRAINED: has_decay and tau_s[2] > _WIDEST_INTERVAL * tau_s[1],
        Flag.MISFIT: search.dispersion > _MISFIT_DISPERSION and r2 < _MISFIT_R2,
        Flag.REGULAR_FIRING: has_decay and _is_rebound(data, curve, parts),
    }
    return Description(
        tau_s,
        bound * has_decay,
        p,
        decays,
        hz if fit.form.rhythm else np.nan,
        r2,
        parts[model.DRIFT, 0],
        Flag(sum(flag for flag, is_raised in raised.items() if is_raised)),
        _components(fit, curve, parts, decays, hz),
    )


def _cost_to_claim(fit: Fit) -> float:
    n_further = max(fit.form.n_decays - 1, 0)
    return fit.cost + _CLAIM_OF_A_DECAY * n_further + _CLAIM_OF_RECOVERY * fit.form.recovery


def _claimed(search: Search, tau_s: float) -> Fit:
    """A lone decay is drawn with the timescale that is reported."""
    fit = min((fit for fit in search.fits.values() if fit.form.n_decays), key=_cost_to_claim)
    if fit.form.n_decays > 1:
        return fit
    start, priors = fit.values.copy(), search.data.priors.copy()
    start[DECAYS + 1] = math.log(tau_s)
    priors[DECAYS + 1, :2] = math.log(tau_s), 1e-4
    return search.refitted(fit.form, start, priors, math.inf)


def _without_decay(search: Search) -> Fit:
    best = min(search.fits.values(), key=_cost_to_claim)
    return search.refitted(
        best.form._replace(n_decays=0), best.values, search.data.priors, math.inf
    )


def _weights(data: Correlogram, curve: Floats) -> Floats:
    """Those by which the eye would judge: counting noise, and a floor where pairs are many."""
    level = np.maximum(curve + data.removed, 0.3)
    weights = 1 / (level / data.expected + (0.02 * level) ** 2)
    weights[: data.n_short] = weights[-N_ANCHORS:] = 0
    return weights


def _level_out(data: Correlogram, curve: Floats, parts: Floats, weights: Floats) -> None:
    """Move the baseline, in place, to where this recording has it.

    Slow noise shifts all the bins together. The fit knows that, and may pass beside them all.
    """
    shapes = np.array([np.ones(len(curve)), data.bins.slope])
    seen = shapes * parts[model.RECOVERY]
    matrix = seen * weights @ seen.T + np.diag([1e-9, (0.3 * data.drift + 0.01) ** -2])
    shift = np.linalg.solve(matrix, seen * weights @ (data.measured - curve)) @ shapes
    parts[model.DRIFT] += shift
    curve += shift * parts[model.RECOVERY]


def _r2(data: Correlogram, curve: Floats, weights: Floats) -> float:
    variation = weights @ (data.measured - weights @ data.measured / weights.sum()) ** 2
    return float(1 - weights @ (data.measured - curve) ** 2 / variation) if variation else 0.0


def _is_rebound(data: Correlogram, curve: Floats, parts: Floats) -> bool:
    """A pause of D seconds after each spike crowds the next ones into a peak, whose area is
    between half of `rate * D**2` and all of it. That is no memory of the rate."""
    baseline = np.maximum(parts[model.DRIFT], 0.05)
    excess = (curve - parts[model.BURST]) / baseline - 1
    areas_s = np.cumsum(excess * data.widths_s) + min(excess[0], 0) * data.bins.edges_s[0]
    end = int(np.argmax(excess > 0)) - 1
    if end < 0 or not (excess > 0).any():
        return bool(end < -1 or excess[0] <= 0)
    peak_s = areas_s[end:-N_ANCHORS].max(initial=areas_s[end]) - areas_s[end]
    return bool(peak_s < _REBOUND * data.rate_hz * baseline[0] * areas_s[end] ** 2)


def _components(
    fit: Fit, curve: Floats, parts: Floats, decays: Floats, hz: float
) -> dict[str, Floats]:
    named = {"baseline": parts[model.DRIFT]}
    for index, tau_s in enumerate(decays[:, 1]):
        time = f"{1000 * tau_s:.0f} ms" if tau_s < 0.9995 else f"{tau_s:.1f} s"
        named[f"{time} decay"] = parts[model.FIRST_DECAY + index]
    if fit.form.rhythm:
        named[f"{hz:.{2 if hz < 1 else 1}f} Hz rhythm"] = parts[model.RHYTHM]
    if fit.form.burst:
        named["burst"] = parts[model.BURST]
    if fit.form.recovery:
        named["recovery"] = curve - sum(named.values())
    return {name: part[:-N_ANCHORS] for name, part in named.items()}
