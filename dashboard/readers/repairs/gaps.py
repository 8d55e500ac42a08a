"""Find when a session was observed from the silences that all its neurons share."""

import numpy as np

from dashboard.recording import intervals
from dashboard.recording.spikes import Floats

SHORTEST_GAP_S = 10.0
_SHORTEST_GAP_OF_FEW_NEURONS_S = 60.0  # One or two neurons may well pause by themselves.
_FEW_NEURONS = 2
_SPIKES_MISSED_IN_A_GAP = 100


class Activity:
    """Gathers one session's trains, in memory that does not grow with their number."""

    def __init__(self, gap_s: float | None) -> None:
        self._chosen_gap_s = gap_s
        self._active = [intervals.NO_TIME]
        self._n_spikes = self._n_neurons = 0

    def include(self, times_s: Floats) -> None:
        if not len(times_s):
            return
        self._n_spikes += len(times_s)
        self._n_neurons += 1
        bridge_s = self._chosen_gap_s or SHORTEST_GAP_S
        pauses = (times_s[1:] - times_s[:-1] > bridge_s).nonzero()[0]
        spans = np.empty((len(pauses) + 1, 2))
        spans[0, 0], spans[-1, 1] = times_s[0], times_s[-1]
        if len(pauses):
            spans[1:, 0], spans[:-1, 1] = times_s[pauses + 1], times_s[pauses]
        self._active.append(spans)
        if len(self._active) > 100:
            self._active = [intervals.merged(np.concatenate(self._active), bridge_s)]

    def span(self) -> Floats:
        return intervals.merged(np.concatenate(self._active), np.inf)

    def between_gaps(self) -> Floats:
        active = intervals.merged(
            np.concatenate(self._active), self._chosen_gap_s or SHORTEST_GAP_S
        )
        if self._chosen_gap_s or not self._n_spikes:
            return active
        # Each piece counts for at least the silence that bounds it, or sparse spikes seem dense.
        interval_s = (intervals.total_s(active) + len(active) * SHORTEST_GAP_S) / self._n_spikes
        few = self._n_neurons <= _FEW_NEURONS
        floor_s = _SHORTEST_GAP_OF_FEW_NEURONS_S if few else SHORTEST_GAP_S
        return intervals.merged(active, max(floor_s, _SPIKES_MISSED_IN_A_GAP * interval_s))
