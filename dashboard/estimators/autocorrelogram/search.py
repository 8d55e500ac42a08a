"""Which parts a neuron's curve has: forms of the model are fitted, a step at a time from the best.

The noise depends on the curve, so the search is repeated under the noise of its own best fit.
"""

import math
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple

from dashboard.estimators.autocorrelogram import model, starts
from dashboard.estimators.autocorrelogram.correlogram import Correlogram, Shapes
from dashboard.estimators.autocorrelogram.model import DECAYS, Form, free_in
from dashboard.estimators.autocorrelogram.noise import noise_of, rough_noise
from dashboard.estimators.autocorrelogram.optimum import optimum
from dashboard.recording.spikes import Floats

# Prior odds, as -2 log. Most real neurons recover slowly and have more than one decay.
_DECAY_COSTS = (0.0, 0.0, -3.5, -5.0)
_RECOVERY_COST, _BURST_COST, _RHYTHM_COST = -2.0, 4.0, 8.0
_WORTH_KEEPING = 10.0
_SURE_VARIANCE = 0.12**2  # Of a part's log size. Such a part is not tried without.
_MOST_REPEATS = 2
_COST = attrgetter("cost")


class Fit(NamedTuple):
    form: Form
    values: Floats
    cost: float
    """-2 log of the form's posterior probability, but for a constant."""
    chi2: float
    curve: Floats
    parts: Floats
    covariance: Floats
    """Of the free values."""
    errors: Floats
    slopes: Floats
    """These two are whitened."""


def weighted(fits: Iterable[Fit]) -> list[tuple[float, Fit]]:
    """Those that matter, the likeliest first, each after its probability."""
    ranked = sorted(fits, key=_COST)
    kept = [fit for fit in ranked if fit.cost <= ranked[0].cost + _WORTH_KEEPING]
    odds = [math.exp((kept[0].cost - fit.cost) / 2) for fit in kept]
    return [(own / sum(odds), fit) for own, fit in zip(odds, kept, strict=True)]


class Search:
    def __init__(self, data: Correlogram, shapes: Shapes) -> None:
        self.data, self.shapes = data, shapes
        self.dispersion = 1.0
        """How many times noisier than the covariance says the curve is, if clearly so."""
        (self.whitener, curve), start = rough_noise(data, shapes), data.priors[:, 0].copy()
        starts.first_decay(start, data, curve)
        self._restart(Form(1), start)
        self._explore()
        for _ in range(_MOST_REPEATS):
            before = self.best.form
            self._reweigh()
            self._explore()
            if self.best.form == before:
                break

    def refitted(
        self, form: Form, start: Floats, priors: Floats, hopeless: float = math.inf
    ) -> Fit:
        data = self.data
        penalty = _DECAY_COSTS[form.n_decays] + _RECOVERY_COST * form.recovery
        penalty += _BURST_COST * form.burst + _RHYTHM_COST * form.rhythm
        found = optimum(
            start,
            free_in(form),
            data.bins,
            data.measured,
            self.whitener,
            priors,
            hopeless - penalty,
        )
        return Fit(form, found[0], found[1] + penalty, *found[2:])

    def _restart(self, form: Form, start: Floats) -> None:
        self.best = self.refitted(form, start, self.data.priors)
        self.fits = {form: self.best}

    def _try(self, form: Form, start: Floats) -> None:
        fit = self.refitted(form, start, self.data.priors, self.best.cost + _WORTH_KEEPING)
        if form not in self.fits or fit.cost < self.fits[form].cost:
            self.fits[form] = fit
        if fit.cost < self.best.cost:
            self.best = fit

    def _reweigh(self) -> None:
        best, *others = sorted(self.fits.values(), key=_COST)
        self.whitener = noise_of(self.data, best.values, free_in(best.form))
        self._restart(best.form, best.values)
        n_spare = max(len(best.errors) - len(best.slopes), 1)
        self.dispersion = max(self.best.chi2 / n_spare - math.sqrt(2 / n_spare), 1.0)
        if self.dispersion > 1:
            self.whitener /= math.sqrt(self.dispersion)
            self._restart(best.form, self.best.values)
        for fit in others:
            if fit.cost < best.cost + _WORTH_KEEPING * self.dispersion:
                self._try(fit.form, fit.values)

    def _explore(self) -> None:
        explored: set[Form] = set()
        while (best := self.best).form not in explored:
            explored.add(best.form)
            close = {
                own.form for own in self.fits.values() if own.cost < best.cost + _WORTH_KEEPING
            }
            for form, start in self._neighbours(best, explored | close):
                self._try(form, start)

    def _neighbours(self, fit: Fit, known: set[Form]) -> Iterator[tuple[Form, Floats]]:
        """The other forms with one part more or fewer, each with values to start from."""
        (n_decays, recovery, burst, rhythm), data = fit.form, self.data
        context = (self.shapes, fit.parts, self.whitener, (fit.covariance, fit.errors, fit.slopes))
        if (form := Form(n_decays, not recovery, burst, rhythm)) not in known:
            if not recovery:
                starts.recovery(start := fit.values.copy(), data, fit.curve)
                yield form, start
            elif _is_doubtful(fit, model.RECOVERY_TIME):
                yield form, fit.values
        if (form := Form(n_decays, recovery, not burst, rhythm)) not in known:
            if not burst and starts.burst(start := fit.values.copy(), data, fit.curve, n_decays):
                yield form, start
                if not recovery:  # Each can hide the other.
                    start[model.RECOVERY_TIME : model.DEPTH + 1] = math.log(0.015), 0.5, 2
                    yield form._replace(recovery=True), start
            elif burst and _is_doubtful(fit, model.BURST_HEIGHT):
                yield form, fit.values
        if (form := Form(n_decays, recovery, burst, not rhythm)) not in known:
            if not rhythm and starts.rhythm(start := fit.values.copy(), *context):
                yield form, start
            elif rhythm and _is_doubtful(fit, model.RHYTHM_HEIGHT):
                yield form, fit.values
        form = Form(n_decays + 1, recovery, burst, rhythm)
        if n_decays < model.MOST_DECAYS and form not in known:
            starts.decay(start := fit.values.copy(), *context, n_decays)
            yield form, start
        if (form := Form(n_decays - 1, recovery, burst, rhythm)) not in known:
            for place in range(DECAYS, DECAYS + 2 * n_decays, 2):
                if _is_doubtful(fit, place):
                    start = fit.values.copy()
                    start[place:-2] = fit.values[place + 2 :]
                    yield form, start


def _is_doubtful(fit: Fit, place: int) -> bool:
    row = free_in(fit.form).searchsorted(place)
    return bool(fit.covariance[row, row] > _SURE_VARIANCE)
