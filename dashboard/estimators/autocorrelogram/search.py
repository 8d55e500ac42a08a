"""Which parts a neuron's curve has: forms of the model are fitted, a step at a time from the best.

The noise depends on the curve, so the search is repeated under the noise of its own best fit.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from dashboard.estimators.autocorrelogram import model
from dashboard.estimators.autocorrelogram.correlogram import Correlogram, Noise
from dashboard.estimators.autocorrelogram.model import DECAYS, Form, evaluate, free_in
from dashboard.estimators.autocorrelogram.optimum import optimum
from dashboard.recording.spikes import Floats

# Prior odds, as -2 log. Most real neurons recover slowly and have more than one decay.
_DECAY_COSTS = (0.0, 0.0, -3.0, -4.0)
_RECOVERY_COST, _BURST_COST, _RHYTHM_COST = -3.0, 4.0, 8.0
_WORTH_KEEPING, _WORTH_TRYING, _RHYTHM_WORTH_TRYING = 10.0, 0.5, 11.0
_MOST_ROUNDS = 3
_ROUGH_TAUS_S = (0.008, 0.025, 0.075, 0.22, 0.66, 2.0, 6.0)
_TRIED_TAUS_S = tuple(np.geomspace(0.008, 12, 17).tolist())
_TRIED_CYCLES = (0.7, 2.0, 6.0)
_TRIED_HZ = np.geomspace(0.25, 80, 170)


class Fit(NamedTuple):
    form: Form
    values: Floats
    cost: float
    """-2 log of the form's posterior probability, but for a constant."""
    chi2: float
    precision: Floats
    """The inverse of the covariance of the free values."""
    errors: Floats
    slopes: Floats
    """These two are whitened."""


class Search:
    def __init__(self, data: Correlogram) -> None:
        self.data, self.fits = data, dict[Form, Fit]()
        self.dispersion = 1.0
        noise = self._rough_noise()
        self.whitener = data.whitener(noise)
        self._try(*self._first_guess(noise))
        self._explore()
        for _ in range(_MOST_ROUNDS - 1):
            before = self.best
            self._reweigh()
            self._explore()
            if self.best.form == before.form:
                break

    @property
    def best(self) -> Fit:
        return min(self.fits.values(), key=lambda fit: fit.cost)

    def refitted(self, form: Form, start: Floats, priors: Floats, hopeless: float) -> Fit:
        data = self.data
        penalty = _DECAY_COSTS[form.n_decays] + _RECOVERY_COST * form.recovery
        penalty += _BURST_COST * form.burst + _RHYTHM_COST * form.rhythm
        values, cost, *rest = optimum(
            start, free_in(form), data.bins, data.measured, self.whitener, priors, hopeless
        )
        return Fit(form, values, cost + penalty, *rest)

    def _rough_noise(self) -> Noise:
        """From decays at fixed taus, before anything is known of the form."""
        data = self.data
        taus_s = tuple(tau_s for tau_s in _ROUGH_TAUS_S if tau_s < data.reach_s)
        decays, level = mean_decays(data.key, taus_s), max(data.measured[-2], 0.5)
        weights = (1 / data.expected + 0.05**2 * level) ** -0.5
        weights[: data.n_short] = 0
        heights = nnls((decays * weights).T, (data.measured - level) * weights, maxiter=200)[0]
        curve = level + heights @ decays
        rates = [complex(1 / tau_s) for tau_s, own in zip(taus_s, heights, strict=True) if own]
        return Noise(curve, np.ones(len(curve)), heights[heights > 0].tolist(), rates)

    def _first_guess(self, noise: Noise) -> tuple[Form, Floats]:
        values, level = self.data.priors[:, 0].copy(), noise.curve[-1]
        height = max(noise.curve[self.data.n_short] - level, 0.05)
        tau_s = self.data.lags_s[np.argmax(noise.curve - level < height / math.e)]
        values[model.LEVEL] = level
        values[DECAYS : DECAYS + 2] = math.log(height), math.log(max(tau_s, 0.02))
        return Form(1), values

    def _reweigh(self) -> None:
        best, data = self.best, self.data
        curve, _, parts = evaluate(best.values, free_in(best.form), data.bins)
        self.whitener = data.whitener(data.noise_of(best.form, best.values, curve, parts))
        kept, self.fits = sorted(self.fits.values(), key=lambda fit: fit.cost), {}
        self._try(best.form, best.values)
        self.dispersion = self._dispersion(self.best)
        if self.dispersion > 1:
            self.whitener /= math.sqrt(self.dispersion)
            self.fits = {}
            self._try(best.form, best.values)
        for fit in kept[1:]:
            if fit.cost < best.cost + _WORTH_KEEPING * self.dispersion:
                self._try(fit.form, fit.values)

    def _dispersion(self, fit: Fit) -> float:
        """How much noisier than the covariance says the curve is, if clearly so."""
        n_spare = max(len(fit.errors) - len(fit.slopes), 1)
        return max(fit.chi2 / n_spare - math.sqrt(2 / n_spare), 1.0)

    def _explore(self) -> None:
        explored: set[Form] = set()
        while (best := self.best).form not in explored:
            explored.add(best.form)
            for form, values in self._neighbours(best):
                if form not in explored and not self._is_settled(form, best):
                    self._try(form, values)
        if not any(form.n_decays for form in self.fits):
            self._try(*self._with_decay(best)[1:])

    def _is_settled(self, form: Form, best: Fit) -> bool:
        return form in self.fits and self.fits[form].cost < best.cost + _WORTH_KEEPING

    def _try(self, form: Form, start: Floats) -> None:
        hopeless = self.best.cost + _WORTH_KEEPING if self.fits else math.inf
        fit = self.refitted(form, start, self.data.priors, hopeless)
        if form not in self.fits or fit.cost < self.fits[form].cost:
            self.fits[form] = fit

    def _neighbours(self, fit: Fit) -> Iterator[tuple[Form, Floats]]:
        """The forms with one part more or fewer, each with values to start from."""
        form, data = fit.form, self.data
        curve, _, parts = evaluate(fit.values, free_in(form), data.bins)
        if not form.recovery:
            yield form._replace(recovery=True), self._with_recovery(fit, curve)
        if not form.burst and (start := self._with_burst(fit, curve)) is not None:
            yield form._replace(burst=True), start
            if not form.recovery:
                start[model.RECOVERY_TIME : model.DEPTH + 1] = math.log(0.015), 0.5, 2
                yield form._replace(burst=True, recovery=True), start
        if not form.rhythm and (start := self._with_rhythm(fit, parts)) is not None:
            yield form._replace(rhythm=True), start
        if form.n_decays < model.MOST_DECAYS:
            gain, more, start = self._with_decay(fit, parts[model.RECOVERY])
            if gain > _WORTH_TRYING or not form.n_decays:
                yield more, start
        for name, place in (
            ("recovery", model.RECOVERY_TIME),
            ("burst", model.BURST_HEIGHT),
            ("rhythm", model.RHYTHM_HEIGHT),
        ):
            if getattr(form, name) and self._is_doubtful(fit, place):
                yield form._replace(**{name: False}), fit.values
        for place in range(DECAYS, DECAYS + 2 * form.n_decays, 2):
            if self._is_doubtful(fit, place):
                start = fit.values.copy()
                start[place:-2] = fit.values[place + 2 :]
                yield form._replace(n_decays=form.n_decays - 1), start

    def _is_doubtful(self, fit: Fit, place: int) -> bool:
        row = free_in(fit.form).searchsorted(place)
        return bool(np.linalg.inv(fit.precision)[row, row] > 0.12**2)

    def _with_recovery(self, fit: Fit, curve: Floats) -> Floats:
        """It starts where the pairs that the curve lacks would end."""
        data, start = self.data, fit.values.copy()
        lacking = np.cumsum((1 - data.measured / np.maximum(curve, 0.05)) * data.widths_s)
        noise_s = np.sqrt(np.cumsum(data.widths_s**2 / data.expected))
        time_s = max((lacking - 2 * noise_s)[data.lags_s < 0.7].max(), 0) + data.bins.edges_s[0]
        start[model.RECOVERY_TIME : model.DEPTH + 1] = math.log(max(time_s, 0.005)), 0.7, 3
        return start

    def _with_burst(self, fit: Fit, curve: Floats) -> Floats | None:
        data, short = self.data, slice(self.data.n_short + 2)
        above = data.measured[short] - curve[short]
        scores = above * np.sqrt(data.expected[short] / np.maximum(curve[short], 0.3))
        is_steep = fit.form.n_decays and fit.values[DECAYS + 1] < math.log(0.015)
        if not data.n_short or (scores.max() < 2 and not is_steep):
            return None
        start, peak = fit.values.copy(), scores.argmax()
        start[model.BURST_HEIGHT] = math.log(max(above[peak], 0.3 * curve[peak], 0.1))
        start[model.BURST_LAG] = min(data.bins.log_lags[peak], math.log(0.009))
        start[model.BURST_WIDTH] = data.priors[model.BURST_WIDTH, 0]
        if is_steep:
            start[model.BURST_HEIGHT] = math.log(max(data.measured[short].max() / 2, 0.1))
            start[model.BURST_LAG] = data.priors[model.BURST_LAG, 0]
        return start

    def _with_rhythm(self, fit: Fit, parts: Floats) -> Floats | None:
        waves, squares = _waves(self.data.key)
        carrier = parts[model.RECOVERY] * (parts[model.DRIFT] + parts[model.FIRST_DECAY :].sum(0))
        scores = waves @ (carrier * (self.whitener @ fit.errors))
        rough = scores / np.sqrt(squares @ (carrier**2 * (self.whitener**2).sum(axis=1)))
        # The best of each octave or so is weighed exactly.
        picks = rough.reshape(10, -1).argmax(axis=1) + np.arange(0, len(rough), len(rough) // 10)
        gains, heights = self._gains(fit, waves[picks] * carrier)
        if gains.max() < _RHYTHM_WORTH_TRYING:
            return None
        start, (frequency, cycles) = fit.values.copy(), divmod(picks[gains.argmax()], 3)
        height = min(heights[gains.argmax()], 1)
        start[model.RHYTHM_HEIGHT : model.COUPLING] = np.log(
            [height, _TRIED_HZ[frequency], _TRIED_CYCLES[cycles]]
        )
        return start

    def _with_decay(self, fit: Fit, recovery: Floats | float = 1.0) -> tuple[float, Form, Floats]:
        taus_s = tuple(tau_s for tau_s in _TRIED_TAUS_S if tau_s < 1.5 * self.data.reach_s)
        gains, heights = self._gains(fit, mean_decays(self.data.key, taus_s) * recovery)
        pick, n_decays, start = gains.argmax(), fit.form.n_decays, fit.values.copy()
        old = start[DECAYS : DECAYS + 2 * n_decays].reshape(-1, 2).tolist()
        new = [math.log(max(heights[pick], 0.02)), math.log(taus_s[pick])]
        for own in old:
            if abs(own[1] - new[1]) < math.log(model.LEAST_RATIO):  # Split it in two.
                apart = math.copysign(0.7, new[1] - own[1])
                new, own[:] = [own[0] - 0.7, own[1] + apart], [own[0] - 0.7, own[1] - apart]
                break
        start[DECAYS : DECAYS + 2 * n_decays + 2] = np.ravel(sorted([*old, new], key=_tau))
        return gains[pick], fit.form._replace(n_decays=n_decays + 1), start

    def _gains(self, fit: Fit, shapes: Floats) -> tuple[Floats, Floats]:
        """For each shape, the fall in chi-square if it were added, and its height then."""
        shapes = shapes @ self.whitener
        overlaps = fit.slopes @ shapes.T
        explained = (overlaps * np.linalg.solve(fit.precision, overlaps)).sum(axis=0)
        scores = np.maximum(shapes @ fit.errors, 0)
        heights = scores / np.maximum((shapes**2).sum(axis=1) - explained, 1e-12)
        return scores * heights, heights


def _tau(decay: list[float]) -> float:
    return decay[1]


@lru_cache(maxsize=240)
def mean_decays(edges_s: tuple[float, ...], taus_s: tuple[float, ...]) -> Floats:
    """A row per tau: `exp(-lag / tau)`, averaged over each bin."""
    scaled = np.array(edges_s) / np.array(taus_s)[:, None]
    return -np.diff(np.exp(-np.minimum(scaled, 50))) / np.diff(scaled)


@lru_cache(maxsize=16)
def _waves(edges_s: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Likewise for damped cosines, by frequency and then damping; and their squares."""
    rates = (_TRIED_HZ[:, None] * (1 / np.array(_TRIED_CYCLES) + 2j * np.pi)).reshape(-1, 1)
    scaled = rates * np.array(edges_s)
    waves = (-np.diff(np.exp(-scaled)) / np.diff(scaled)).real
    waves[np.abs(waves) < 1e-12] = 0
    return waves, waves**2
