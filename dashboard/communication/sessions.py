"""Which trials and neurons of a recording session can be used, and why the others cannot."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum, auto

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dashboard.communication.cca import Activity, Fold, folds_of, most_dimensions
from dashboard.communication.rates import rates_hz
from dashboard.communication.settings import Settings, event_title
from dashboard.communication.task_variables import Term, design_of
from dashboard.phrases import counted
from dashboard.recording.spikes import Floats

Booleans = NDArray[np.bool_]

_FEWEST_TRIALS_PER_FOLD = 3
_REPEAT_S = 0.2  # Events closer than this share their spikes, so they are one trial twice.
_LEAST_COVERAGE = 0.8


class LeftOut(StrEnum):
    PARTIAL = auto()
    SILENT = auto()
    SLOW = auto()
    SMALL_AREA = auto()
    ONLY_AREA = auto()
    MIXED_SUBJECTS = auto()
    FEW_TRIALS = auto()
    CUT_TRIALS = auto()


def explanations(settings: Settings) -> dict[str, tuple[str, str]]:
    """Each reason in words, and its remedy."""
    fewest = _FEWEST_TRIALS_PER_FOLD * settings.folds
    events = " and ".join(event_title(window.event) for window in settings.windows)
    return {
        LeftOut.PARTIAL: (
            "recorded in too few of the trials",
            "Analyse an epoch in which they were held.",
        ),
        LeftOut.SILENT: ("silent in the trials", "Check that trials and spikes share a clock."),
        LeftOut.SLOW: (f"below {settings.lowest_rate_hz:g} Hz", "Lower the lowest rate."),
        LeftOut.SMALL_AREA: (
            f"in an area with fewer than {counted(settings.fewest_neurons, 'usable neuron')}",
            "Group by a coarser label, or lower the neurons per area.",
        ),
        LeftOut.ONLY_AREA: (
            "in a session with no second usable area",
            "Only areas recorded together can be compared.",
        ),
        LeftOut.MIXED_SUBJECTS: (
            "in a session with several subjects",
            "Give each recording its own session.",
        ),
        LeftOut.FEW_TRIALS: (
            f"in a session with fewer than {fewest} trials that have {events}",
            "Choose another event, or use fewer folds.",
        ),
        LeftOut.CUT_TRIALS: (
            f"in a session with fewer than {fewest} trials whose whole window was recorded",
            "Shorten the window, or check that trials and spikes share a clock.",
        ),
    }


@dataclass(frozen=True)
class Recorded:
    """One session as it comes."""

    name: str
    neurons: pd.DataFrame
    """`unit`, `subject`, `area`, and `reason`, which is empty unless it is already ruled out."""
    trains: Sequence[Floats]
    observed: Sequence[Floats]
    """Each neuron's intervals."""
    trials: pd.DataFrame


class Session:
    def __init__(self, recorded: Recorded, settings: Settings) -> None:
        self.settings, self._recorded = settings, recorded
        self._rates: dict[str, Activity] = {}
        trials = _distinct_trials(recorded.trials, settings)
        reasons = recorded.neurons["reason"].to_numpy(object, copy=True)

        covered = np.array([self._covered(spans, trials) for spans in recorded.observed])
        coverage = covered.sum(axis=1)
        partial = coverage < _LEAST_COVERAGE * coverage[reasons == ""].max(initial=0)
        reasons[(reasons == "") & partial] = LeftOut.PARTIAL
        self.trials = trials[covered[reasons == ""].all(axis=0)]

        rate_hz = np.array([self._mean_rate_hz(train) for train in recorded.trains])
        if len(self.trials):
            reasons[(reasons == "") & (rate_hz == 0)] = LeftOut.SILENT
            slow = rate_hz < settings.lowest_rate_hz
            reasons[(reasons == "") & slow] = LeftOut.SLOW
        neurons = recorded.neurons.assign(rate_hz=rate_hz, reason=reasons).reset_index(drop=True)
        self.neurons = neurons.assign(reason=self._with_shared_reasons(neurons))
        self._rows = {
            area: own.index for area, own in self.neurons.query("reason == ''").groupby("area")
        }

    def has(self, *areas: str) -> bool:
        return all(area in self._rows for area in areas)

    def folds(self, area: str, removed: Sequence[Term] = ()) -> Iterator[Fold]:
        if area not in self._rates:
            trains = [self._recorded.trains[row] for row in self._rows[area]]
            smoothing_ms = self.settings.smoothing_ms
            self._rates[area] = np.concatenate(
                [
                    rates_hz(trains, self.trials[window.event].to_numpy(), window, smoothing_ms)
                    for window in self.settings.windows
                ]
            )
        design = design_of(self.trials, removed) if removed else None
        return folds_of(self._rates[area], self.settings.folds, design)

    def generator(self, *purpose: object) -> np.random.Generator:
        """The same for one purpose, however the work is shared out."""
        return np.random.default_rng(zlib.crc32(repr((self._recorded.name, *purpose)).encode()))

    def summary(self) -> dict[str, int]:
        return {
            "n_trials": len(self.trials),
            "n_trials_left_out": len(self._recorded.trials) - len(self.trials),
            "most_dimensions": most_dimensions(len(self.trials), self.settings.folds),
        }

    def _spans_s(self, trials: pd.DataFrame) -> Iterator[tuple[Floats, Floats]]:
        for window in self.settings.windows:
            events_s = trials[window.event].to_numpy()
            yield events_s + window.start_ms / 1000, events_s + window.stop_ms / 1000

    def _covered(self, observed: Floats, trials: pd.DataFrame) -> Booleans:
        covered = np.ones(len(trials), bool)
        ends_s = np.append(observed[:, 1], -np.inf)
        for starts_s, stops_s in self._spans_s(trials):
            interval = np.searchsorted(observed[:, 0], starts_s + 1e-6, "right") - 1
            covered &= stops_s - 1e-6 <= ends_s[interval]
        return covered

    def _mean_rate_hz(self, train: Floats) -> float:
        starts_s, stops_s = np.concatenate(list(self._spans_s(self.trials)), axis=1)
        n_spikes = np.sum(np.searchsorted(train, stops_s) - np.searchsorted(train, starts_s))
        return float(n_spikes / np.sum(stops_s - starts_s)) if len(starts_s) else np.nan

    def _with_shared_reasons(self, neurons: pd.DataFrame) -> pd.Series:
        """Those that hold for a whole area, or a whole session."""
        reasons, fewest = neurons["reason"].astype("str"), self.settings.fewest_neurons
        usable = reasons == ""
        if problem := self._problem():
            return reasons.mask(usable, problem)
        few = usable & (usable.groupby(neurons["area"]).transform("sum") < fewest)
        reasons = reasons.mask(few, LeftOut.SMALL_AREA)
        if neurons["area"][reasons == ""].nunique() == 1:
            reasons = reasons.mask(reasons == "", LeftOut.ONLY_AREA)
        return reasons

    def _problem(self) -> str:
        fewest = _FEWEST_TRIALS_PER_FOLD * self.settings.folds
        if self._recorded.neurons["subject"].replace("", None).nunique() > 1:
            return LeftOut.MIXED_SUBJECTS
        if len(_distinct_trials(self._recorded.trials, self.settings)) < fewest:
            return LeftOut.FEW_TRIALS
        return LeftOut.CUT_TRIALS if len(self.trials) < fewest else ""


def _distinct_trials(trials: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """In order of time, each with all the events."""
    events = list(dict.fromkeys(window.event for window in settings.windows))
    whole = trials[np.isfinite(trials[events]).all(axis=1)].sort_values(events[0], kind="stable")
    is_new, last_s = np.zeros(len(whole), bool), -np.inf
    for trial, time_s in enumerate(whole[events[0]].tolist()):
        if time_s - last_s >= _REPEAT_S:
            is_new[trial], last_s = True, time_s
    return whole[is_new]
