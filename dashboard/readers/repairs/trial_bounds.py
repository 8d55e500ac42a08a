"""Notice spikes that were kept only around trials: the silence between is then no observation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dashboard.phrases import counted
from dashboard.recording import intervals
from dashboard.recording.contents import Recording
from dashboard.recording.spikes import Floats
from dashboard.recording.timeline import WHOLE_SESSION, observed_table

_FEWEST_TRIALS = 5
_SPIKES_MISSED = 100  # Between all the trials together, had the rate held.
_SPIKES_IN_A_SURE_TRIAL = 20
_FIRST_LOOK_SPIKES = 5000
_ROUNDED_TO_S = 0.05
_SLACK_S = 0.001
_OUTWARD = np.array([-1, 1])


def with_trial_bounds(recording: Recording) -> Recording:
    timeline = recording.timeline
    found: dict[str, Floats] = {}
    rows_of = recording.neurons.groupby("session").indices
    for session, trials in timeline.trials.groupby("session"):
        if session in timeline.sessions and len(trials) >= _FEWEST_TRIALS:
            trains = [recording.spikes.train(row) for row in rows_of[session][:3]]
            first_look_s = np.sort(np.concatenate([own[:_FIRST_LOOK_SPIKES] for own in trains]))
            if len(first_look_s) and _bounds(first_look_s, trials) is None:
                continue
            trains = [recording.spikes.train(row) for row in rows_of[session]]
            bounds = _observed(np.sort(np.concatenate(trains)), trials, timeline.sessions[session])
            found |= {} if bounds is None else {session: bounds}
    if not found:
        return recording
    old = timeline.observed
    kept = old[~old["session"].isin(found) | (old["neuron"] != WHOLE_SESSION)]
    note = (
        f"In {counted(len(found), 'session')} every spike lies within a trial, so only the trials "
        "count as observed (--gaps none counts all the time)."
    )
    observed = pd.concat([kept, observed_table(found)], ignore_index=True)
    return replace(
        recording, timeline=replace(timeline, observed=observed), notes=(*recording.notes, note)
    )


def _observed(times_s: Floats, trials: pd.DataFrame, known: Floats) -> Floats | None:
    """The trials' windows, if they hold every spike and tell more than is already known."""
    if not len(times_s) or (windows := _bounds(times_s, trials)) is None:
        return None
    counts = np.diff(times_s.searchsorted(windows + _SLACK_S * _OUTWARD)).ravel()
    is_spanned = (windows[:, 1] >= times_s[0]) & (windows[:, 0] <= times_s[-1])
    may_be_empty = counts[is_spanned].mean() < _SPIKES_IN_A_SURE_TRIAL
    windows = windows[is_spanned & ((counts > 0) | may_be_empty)]
    inside_s, between_s = intervals.total_s(windows), np.ptp(windows) - intervals.total_s(windows)
    is_known = abs(intervals.total_s(known) - inside_s) < _SLACK_S * len(windows)
    is_silent = len(times_s) * between_s > _SPIKES_MISSED * inside_s
    return windows if inside_s and is_silent and not is_known else None


def _bounds(times_s: Floats, trials: pd.DataFrame) -> Floats | None:
    """From start to stop; or else the least time around the first event that holds every spike."""
    events = trials[[name for name in trials if name.endswith("_s")]].select_dtypes("number")
    if {"start_s", "stop_s"} <= set(events):
        stated = intervals.merged(events[["start_s", "stop_s"]])
        widened = intervals.merged(stated + _SLACK_S * _OUTWARD)
        if len(stated) > 1 and len(intervals.within(times_s, widened)) == len(times_s):
            return stated
    if events.empty or len(events_s := np.unique(events.iloc[:, 0].dropna())) < _FEWEST_TRIALS:
        return None
    padded_s = np.concatenate([[-np.inf], events_s, [np.inf]])
    places = padded_s.searchsorted(times_s, "right")
    since_s, until_s = times_s - padded_s[places - 1], padded_s[places] - times_s
    order = np.argsort(since_s)
    afters_s = np.append(0, since_s[order])
    befores_s = np.append(np.maximum.accumulate(until_s[order][::-1])[::-1], 0)
    best = (afters_s + befores_s).argmin()
    reach_s = (
        np.ceil(np.array([befores_s[best], afters_s[best]]) / _ROUNDED_TO_S - 1e-6) * _ROUNDED_TO_S
    )
    if reach_s.sum() >= 0.9 * np.median(np.diff(events_s)):
        return None
    return intervals.merged(events_s[:, None] + reach_s * _OUTWARD)
