"""The part of a neuron's firing that is locked to a trial event, and its removal."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit

from dashboard.estimators.autocorrelogram.counts import N_ANCHORS, Pairs
from dashboard.recording.spikes import Floats, Integers

_STEP_S = 0.002  # The bins' edges are whole numbers of these.
FEWEST_REPEATS = 5
_LEAD_SHARE, _LONGEST_LEAD_S, _LONGEST_RESPONSE_S = 0.1, 1.0, 30.0


class Events(NamedTuple):
    times_s: Floats
    """In order."""
    conditions: Integers

    @classmethod
    def of(cls, trials: pd.DataFrame, event: str, by: str | None = None) -> "Events":
        times_s = trials[f"{event}_s"].to_numpy(np.float64)
        order = np.argsort(times_s)[: np.isfinite(times_s).sum()]
        codes = pd.factorize(trials[by], use_na_sentinel=False)[0] if by else 0 * order
        return cls(times_s[order], codes[order] if by else codes)

    def with_rare_conditions_pooled(self) -> "Events":
        """Those with too few trials for a mean of their own share one."""
        is_rare = np.bincount(self.conditions)[self.conditions] < FEWEST_REPEATS
        return self._replace(conditions=pd.factorize(np.where(is_rare, -1, self.conditions))[0])

    def span_s(self, longest_s: float) -> tuple[float, float]:
        """How long before an event its time begins, and how long a typical one lasts."""
        typical_s = float(np.median(np.diff(self.times_s)))
        return min(_LEAD_SHARE * typical_s, _LONGEST_LEAD_S), min(typical_s, longest_s)


def without_response(pairs: Pairs, times_s: Floats, windows: Floats, events: Events) -> Pairs:
    """The pairs of what is left when the mean rate at each time from the event is taken off."""
    n_steps = np.maximum(np.round(np.diff(windows).ravel() / _STEP_S), 1).astype(np.int64)
    firsts = np.append(0, n_steps.cumsum())
    lead_s = events.span_s(_LONGEST_RESPONSE_S)[0]
    counts, response = _response(
        np.array(times_s), np.array(windows), firsts, events.times_s - lead_s, events.conditions
    )
    edges = np.maximum(np.ceil(pairs.edges_s / _STEP_S), 1).astype(np.int64)
    locked = np.zeros_like(pairs.excess)
    _locked_pairs(counts, response, firsts, edges[:-N_ANCHORS], locked, 0)
    anchors = edges[-N_ANCHORS - 1 :]
    _locked_pairs(counts, response, firsts[[0, -1]], anchors, locked, len(edges) - len(anchors))
    return pairs._replace(excess=pairs.excess - locked, removed=locked.sum(axis=0))


@njit(cache=True, nogil=True, error_model="numpy")
def _response(
    times_s: Floats, windows: Floats, firsts: Integers, starts_s: Floats, conditions: Integers
) -> tuple[Floats, Floats]:
    """By step of the windows, end to end: the spikes, and their mean at that time of a trial.
    Both are less the mean of all."""
    counts, cells = np.zeros(firsts[-1]), np.full(firsts[-1], -1, np.int32)
    n_phases, spike, trial = int(_LONGEST_RESPONSE_S / _STEP_S), 0, -1
    for window in range(len(windows)):
        start_s, first, stop = windows[window, 0], firsts[window], firsts[window + 1]
        while spike < len(times_s) and times_s[spike] <= windows[window, 1]:
            if times_s[spike] >= start_s:
                counts[min(first + int((times_s[spike] - start_s) / _STEP_S + 0.01), stop - 1)] += 1
            spike += 1
        for step in range(first, stop):
            time_s = start_s + (step - first + 0.51) * _STEP_S
            while trial + 1 < len(starts_s) and starts_s[trial + 1] <= time_s:
                trial += 1
            if trial >= 0 and time_s - starts_s[trial] < _LONGEST_RESPONSE_S - _STEP_S:
                phase = int((time_s - starts_s[trial]) / _STEP_S)
                cells[step] = conditions[trial] * n_phases + phase
    mean, n_cells = counts.mean(), (conditions.max() + 1) * n_phases + 1
    sums, repeats, response = np.zeros(n_cells), np.zeros(n_cells), np.empty(len(counts))
    for step, cell in enumerate(cells):
        counts[step] -= mean
        sums[cell] += counts[step]
        repeats[cell] += 1
    # Times that few trials reach share one mean with the time outside the trials, in the last cell.
    for cell in range(n_cells - 1):
        if repeats[cell] < FEWEST_REPEATS:
            sums[-1] += sums[cell]
            repeats[-1] += repeats[cell]
    for step, cell in enumerate(cells):
        own = cell if repeats[cell] >= FEWEST_REPEATS else -1
        response[step] = sums[own] / repeats[own]
    return counts, response


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _locked_pairs(
    counts: Floats, response: Floats, firsts: Integers, edges: Integers, pairs: Floats, column: int
) -> None:
    """Add, by block and bin, the products of counts less those of counts without the response."""
    rests, responses = np.zeros(len(counts) + 1), np.zeros(len(counts) + 1)
    for step in range(len(counts)):
        rests[step + 1] = rests[step] + counts[step] - response[step]
        responses[step + 1] = responses[step] + response[step]
    for window in range(len(firsts) - 1):
        start, end = firsts[window], firsts[window + 1]
        while start < end:
            block = start * len(pairs) // len(counts)
            stop, before = min(end, -(-(block + 1) * len(counts) // len(pairs))), 0.0
            for index, edge in enumerate(edges):
                inside, total = max(start, min(stop, end - edge)), 0.0
                later_rests, later_responses = rests[start + edge :], responses[start + edge :]
                own_counts, own_response = counts[start:inside], response[start:inside]
                for step in range(inside - start):
                    total += own_response[step] * later_rests[step]
                    total += own_counts[step] * later_responses[step]
                total += response[inside:stop].sum() * rests[end]
                total += counts[inside:stop].sum() * responses[end]
                if index:
                    pairs[block, column + index - 1] += total - before
                before = total
            start = stop
