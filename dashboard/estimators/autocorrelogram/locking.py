"""Whether a neuron has a strong response to the trials, and to which event and label."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dashboard.estimators.autocorrelogram.response import FEWEST_REPEATS, Events
from dashboard.estimators.windows import FEWEST_WINDOWS, events_in
from dashboard.recording.spikes import Floats, Integers

_BIN_S, _LONGEST_S, _FEWEST_BINS = 0.1, 4.0, 4
_MOST_TRIALS, _MOST_EVENTS, _MOST_LABELS, _MOST_CONDITIONS = 300, 6, 6, 32
_LEAST_Z, _STRONG_SHARE, _LEAST_CONTRAST = 5.0, 0.2, 0.02
_WORTH_A_LABEL = 1.5


class Response(NamedTuple):
    event: str
    by: str
    """The trials' label that it depends on, if any."""


class _Layout(NamedTuple):
    event: str
    edges_s: Floats
    """Of the bins, by trial."""
    groups: dict[str, Floats]
    """By label: a row for each condition, which sums its trials over the root of their number."""


class Responses:
    """Neurons of one session share the work of laying out its trials."""

    def __init__(self) -> None:
        self._layouts: dict[tuple[int, int], list[_Layout]] = {}

    def strongest(self, times_s: Floats, windows: Floats, trials: pd.DataFrame) -> Response | None:
        """If any explains a good share of how the rate varies within trials."""
        if (key := (id(windows), id(trials))) not in self._layouts:
            self._layouts[key] = list(_layouts(windows, trials))
        best, most = None, 0.0
        for event, edges_s, groups in self._layouts[key]:
            counts = np.diff(times_s.searchsorted(edges_s))
            for by, share in zip(groups, _locked_shares(counts, groups), strict=True):
                if (merit := share / (_WORTH_A_LABEL if by else 1)) > most:
                    best, most = Response(event, by), merit
        return best


def labels_in(trials: pd.DataFrame) -> list[str]:
    return [name for name in trials if name != "session" and not name.endswith("_s")]


def _layouts(windows: Floats, trials: pd.DataFrame) -> Iterator[_Layout]:
    """Over the times around each event at which nearly all trials were analysed."""
    for event in events_in(trials)[:_MOST_EVENTS] if len(windows) and len(trials) else ():
        if len((events := Events.of(trials, event)).times_s) < FEWEST_WINDOWS:
            continue
        lead_s, length_s = events.span_s(_LONGEST_S)
        lags_s = _BIN_S * (np.arange(int(length_s / _BIN_S) + 1) - round(lead_s / _BIN_S))
        edges_s = events.times_s[:, None] + lags_s - 1e-6
        window = windows[:, 0].searchsorted(edges_s[:, :-1] + 2e-6) - 1
        is_seen = (window >= 0) & (edges_s[:, 1:] < windows[window, 1])
        n_seen = is_seen.sum(axis=0)
        common = np.flatnonzero(n_seen > 0.8 * n_seen.max(initial=0))
        run = np.split(common, np.flatnonzero(np.diff(common) > 1) + 1)[0]
        rows = np.flatnonzero(is_seen[:, run].all(axis=1))[:_MOST_TRIALS]
        if len(rows) >= FEWEST_WINDOWS and len(run) >= _FEWEST_BINS:
            groups = dict(_groups(trials, event, rows))
            yield _Layout(event, edges_s[rows, run[0] : run[-1] + 2], groups)


def _groups(trials: pd.DataFrame, event: str, rows: Integers) -> Iterator[tuple[str, Floats]]:
    yield "", np.full((1, len(rows)), len(rows) ** -0.5)
    for label in labels_in(trials)[:_MOST_LABELS]:
        conditions = Events.of(trials, event, label).conditions[rows]
        members = np.unique(conditions)[:, None] == conditions
        if 1 < len(members) <= min(_MOST_CONDITIONS, len(rows) / FEWEST_REPEATS):
            yield label, members / np.sqrt(members.sum(axis=1, keepdims=True))


def _locked_shares(counts: Integers, groups: dict[str, Floats]) -> Iterator[float]:
    """By analysis of variance, of what is beyond Poisson's. It is 0 unless clear and strong."""
    (n_trials, n_bins), mean = counts.shape, counts.mean()
    within = counts - counts.mean(axis=1, keepdims=True)
    total = np.vdot(within, within) / (n_bins - 1)
    for members in groups.values():
        between = np.square(members @ within).sum() / (n_bins - 1)
        noise = (total - between) / (n_trials - len(members))
        locked = (between - len(members) * noise) / n_trials
        by_chance = noise * math.sqrt(2 * len(members) / (n_bins - 1)) / n_trials
        is_clear = locked > max(_LEAST_Z * by_chance, _LEAST_CONTRAST * mean**2)
        share = locked / (locked + max(noise - mean, 0)) if is_clear else 0.0
        yield share if share > _STRONG_SHARE else 0.0
