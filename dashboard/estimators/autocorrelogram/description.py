"""What is claimed of a neuron: its parts, its timescale, and whether to believe them.

The timescale is averaged over every form that might be true. The parts that are named must do
better than that: each has to be clearly needed.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from dashboard.estimators.autocorrelogram import model
from dashboard.estimators.autocorrelogram.correlogram import Correlogram, correlogram_of
from dashboard.estimators.autocorrelogram.counts import N_ANCHORS, Pairs
from dashboard.estimators.autocorrelogram.evidence import p_of_no_decay
from dashboard.estimators.autocorrelogram.model import DECAYS, free_in
from dashboard.estimators.autocorrelogram.search import Fit, Search, weighted
from dashboard.estimators.autocorrelogram.timescale import timescale_s
from dashboard.recording.flags import Flag
from dashboard.recording.spikes import Floats

# In -2 log odds, on top of the prior's.
_CLAIM_OF_A_DECAY, _CLAIM_OF_RECOVERY = 5.0, 2.0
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
    fitted: Floats
    """By bin, without the anchors: the mean of the forms' curves, weighted by their evidence."""
    components: dict[str, Floats]
    """Likewise, the parts of the form that is claimed."""


def describe(pairs: Pairs, first_bin: int, tail_s: float, max_p: float) -> Description:
    data, shapes = correlogram_of(pairs, first_bin)
    search = Search(data, shapes)
    tau_s, plainest = timescale_s(search, tail_s), min(search.fits.values(), key=_cost_to_claim)
    null = plainest.form._replace(n_decays=0)
    has_decay = (p := p_of_no_decay(data, shapes, plainest.values, free_in(null))) < max_p
    fit = (
        _claimed(search, tau_s[0])
        if has_decay
        else search.refitted(null, plainest.values, data.priors)
    )
    curve, parts = fit.curve.copy(), fit.parts.copy()
    weights, fits = zip(*weighted(search.fits.values()), strict=True)
    fitted = np.dot(weights, [own.curve for own in fits])
    r2 = _level_out(data, fitted, parts[model.RECOVERY], np.zeros(len(fitted)))
    _level_out(data, curve, parts[model.RECOVERY], parts[model.DRIFT])
    decays, hz = (
        _timescales(fit, parts, tail_s, data.reach_s),
        math.exp(fit.values[model.FREQUENCY]),
    )
    if len(decays) == 1:
        decays[0, 1] = tau_s[0]
    elif len(decays):
        tau_s[0] = min(max(tau_s[0], decays[0, 1]), decays[-1, 1])
        tau_s[1:] = min(tau_s), max(tau_s)
    bound = "upper" if tau_s[0] < 1.05 * model.SHORTEST_TAU_S else ""
    if tau_s[0] > data.reach_s or not len(decays):
        bound = "lower"
    raised = {
        Flag.POISSON_LIKE: not has_decay,
        Flag.TAU_OUT_OF_RANGE: has_decay and bool(bound),
        Flag.OSCILLATION: fit.form.rhythm,
        Flag.SECOND_TIMESCALE: len(decays) > 1,
        Flag.UNCONSTRAINED: has_decay and tau_s[2] > _WIDEST_INTERVAL * tau_s[1],
        Flag.MISFIT: search.dispersion > _MISFIT_DISPERSION and r2 < _MISFIT_R2,
        Flag.BURSTS: has_decay and tau_s[0] < tail_s,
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
        fitted[:-N_ANCHORS],
        _components(fit, curve, parts, decays, hz),
    )


def _timescales(fit: Fit, parts: Floats, tail_s: float, reach_s: float) -> Floats:
    """The decays that are neither bursts nor drift. The others are moved to those parts."""
    decays = np.exp(fit.values[DECAYS : DECAYS + 2 * fit.form.n_decays]).reshape(-1, 2)
    first = model.FIRST_DECAY
    if len(decays) > 1 and decays[0, 1] < tail_s:
        parts[model.BURST] += parts[first] * parts[model.RECOVERY]
        parts[first:-1], parts[-1], decays = parts[first + 1 :], 0, decays[1:]
    n_timescales = decays[:, 1].searchsorted(reach_s)
    parts[model.DRIFT] += parts[first + n_timescales :].sum(axis=0)
    return decays[:n_timescales]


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
    return search.refitted(fit.form, start, priors)


@njit(cache=True, nogil=True, error_model="numpy")
def _level_out(data: Correlogram, curve: Floats, recovery: Floats, baseline: Floats) -> float:
    """Move a curve and its baseline to where this recording has them, and give R² then.

    Slow noise shifts all the bins together. The fit knows that, and may pass beside them all. The
    weights here are those by which the eye would judge: counting noise, with a floor.
    """
    judged, slope, weights = (
        range(data.n_short, len(curve) - N_ANCHORS),
        data.bins.slope,
        curve.copy(),
    )
    flat = cross = of_flat = of_slope = total = mean = 0.0
    sloped = (0.3 * data.drift + 0.01) ** -2
    for at in judged:
        level = max(curve[at] + data.removed[at], 0.3)
        weights[at] = 1 / (level / data.expected[at] + (0.02 * level) ** 2)
        square = weights[at] * recovery[at] ** 2
        product = weights[at] * recovery[at] * (data.measured[at] - curve[at])
        flat, cross, sloped = (
            flat + square,
            cross + square * slope[at],
            sloped + square * slope[at] ** 2,
        )
        of_flat, of_slope = of_flat + product, of_slope + product * slope[at]
        total, mean = total + weights[at], mean + weights[at] * data.measured[at]
    tilt = (of_slope - of_flat * cross / flat) / (sloped - cross**2 / flat)
    for at in range(len(curve)):
        shift = (of_flat - tilt * cross) / flat + tilt * slope[at]
        curve[at], baseline[at] = curve[at] + shift * recovery[at], baseline[at] + shift
    unexplained = variation = 1e-300
    for at in judged:
        unexplained += weights[at] * (data.measured[at] - curve[at]) ** 2
        variation += weights[at] * (data.measured[at] - mean / total) ** 2
    return 1 - unexplained / variation


@njit(cache=True, nogil=True, error_model="numpy")
def _is_rebound(data: Correlogram, curve: Floats, parts: Floats) -> bool:
    """A pause of D seconds after each spike crowds the next ones into a peak, whose area is
    between half of `rate * D**2` and all of it. That is no memory of the rate."""
    pause_s = area_s = peak_s = 0.0
    for at in range(len(curve) - N_ANCHORS):
        excess = (curve[at] - parts[model.BURST, at]) / max(parts[model.DRIFT, at], 0.05) - 1
        width_s = data.bins.edges_s[at + 1] - (data.bins.edges_s[at] if at else 0.0)
        if excess < 0 and not peak_s:
            pause_s -= excess * width_s
        else:
            area_s += excess * width_s
            peak_s = max(peak_s, area_s)
    return peak_s < _REBOUND * data.rate_hz * max(parts[model.DRIFT, 0], 0.05) * pause_s**2


def _components(
    fit: Fit, curve: Floats, parts: Floats, decays: Floats, hz: float
) -> dict[str, Floats]:
    named = {"baseline": parts[model.DRIFT]}
    for index, tau_s in enumerate(decays[:, 1]):
        time = f"{1000 * tau_s:.0f} ms" if tau_s < 0.9995 else f"{tau_s:.1f} s"
        named[f"{time} decay"] = parts[model.FIRST_DECAY + index]
    if fit.form.rhythm:
        named[f"{hz:.{2 if hz < 1 else 1}f} Hz rhythm"] = parts[model.RHYTHM]
    if parts[model.BURST].any():
        named["burst"] = parts[model.BURST]
    if fit.form.recovery:
        named["recovery"] = curve - sum(named.values())
    return {name: part[:-N_ANCHORS] for name, part in named.items()}
