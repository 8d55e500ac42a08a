"""Turn raw spikes into a recording: in seconds, sorted, and written to one file."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted, duration
from dashboard.readers.raw import RawSpikes, distinct_units
from dashboard.readers.reading import Reading
from dashboard.readers.repairs.clock import Clock
from dashboard.readers.repairs.gaps import Activity
from dashboard.readers.repairs.trial_times import with_finite_times
from dashboard.recording import intervals
from dashboard.recording.contents import IDENTITY, Recording, with_standard_labels
from dashboard.recording.label_text import plain_label, with_plain_labels
from dashboard.recording.spikes import Floats, write_spike_file
from dashboard.recording.timeline import Timeline, epoch_table, no_trials, observed_table

_UNIX_TIMES_S = (3e8, 5e9)
_STRAY_SHARE = 0.01  # A few spikes just past the ends of trials do not discredit the intervals.
_REPAIR_NOTES = {
    "padding": ("empty, infinite or padding value", "Left out {}."),
    "unsorted": ("neuron", "Sorted the spike times of {}."),
    "duplicate": ("duplicate spike", "Removed {}."),
    "negative": ("spike", "Kept {} at negative times."),
    "unix": ("neuron", "The times of {} count from 1970 (Unix time) and were kept as they are."),
    "silent": ("neuron", "Kept {} without any spikes."),
}
_GAP_SOURCES = {
    "file": "As the file states",
    "silence": "Silences that all neurons share",
    "none": "None: first spike to last",
}


def prepare_recording(raw: RawSpikes, reading: Reading) -> Recording:
    if raw.neurons.empty:
        raise UserError(f"{raw.source}: it holds no neurons. Export it again with sorted spikes.")
    neurons = _with_plain_names(with_standard_labels(raw.neurons), raw.notes)
    sessions = neurons["session"].tolist()
    clock = Clock(raw, sessions, reading)
    stated = [intervals.merged(clock.in_seconds(spans, [spans])) for spans in raw.observed or []]
    repairs: Counter[str] = Counter()
    activity: dict[str, Activity] = defaultdict(lambda: Activity(reading.options.gap_s))

    def clean_trains() -> Iterator[Floats]:
        for row, session in enumerate(sessions):
            times_s = _cleaned(*clock.train(row), repairs)
            activity[session].include(times_s)
            repairs["spikes"] += len(times_s)
            if stated and len(stated[row]):
                repairs["unobserved"] += len(times_s) - len(intervals.within(times_s, stated[row]))
            reading.progress(f"Checking {raw.source}", row / len(sessions))
            yield times_s

    spikes = write_spike_file(reading.new_folder() / "spikes", clean_trains())
    if not spikes.counts.any():
        raise UserError(f"{raw.source}: it holds no spike times. Export it again.")
    raw.notes += [
        sentence.format(counted(repairs[repair], noun))
        for repair, (noun, sentence) in _REPAIR_NOTES.items()
        if repairs[repair]
    ]
    trials = [
        with_finite_times(with_plain_labels(own), raw.source, raw.notes).assign(session=session)
        for session in activity
        if (own := clock.trials(session)) is not None
    ]
    named: dict[str, Floats] = defaultdict(lambda: intervals.NO_TIME)
    for name, spans in raw.epochs.items():
        spans_s = intervals.merged(clock.in_seconds(spans, raw.epochs.values()))
        named[plain_label(name)] = intervals.merged([*named[plain_label(name)], *spans_s])
    epochs = {(session, name): spans for session in activity for name, spans in named.items()}
    timeline = Timeline(
        observed=_observed(raw, sessions, stated, repairs, activity, clock, reading),
        trials=pd.concat([no_trials(), *trials], ignore_index=True) if trials else no_trials(),
        epochs=epoch_table(epochs),
    )
    return Recording(neurons=neurons, spikes=spikes, timeline=timeline, notes=tuple(raw.notes))


def _with_plain_names(neurons: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Two trains stay two neurons, though their names look the same."""
    plain, key = with_plain_labels(neurons), list(IDENTITY)
    if plain.duplicated(key).sum() > neurons.duplicated(key).sum():
        for rows in plain.groupby("session").groups.values():
            plain.loc[rows, "unit"] = distinct_units(plain["unit"][rows].tolist(), notes)
    return plain


def _cleaned(times_s: Floats, n_padding: int, repairs: Counter[str]) -> Floats:
    repairs["padding"] += n_padding
    if not len(times_s):
        repairs["silent"] += 1
        return times_s
    if (times_s[1:] <= times_s[:-1]).any():
        repairs["unsorted"] += bool((times_s[1:] < times_s[:-1]).any())
        n_before, times_s = len(times_s), np.unique(times_s)
        repairs["duplicate"] += n_before - len(times_s)
    repairs["negative"] += int(times_s.searchsorted(0)) if times_s[0] < 0 else 0
    repairs["unix"] += bool(_UNIX_TIMES_S[0] < times_s[0] < _UNIX_TIMES_S[1])
    return times_s


def _observed(
    raw: RawSpikes,
    sessions: list[str],
    stated: list[Floats],
    repairs: Counter[str],
    activity: Mapping[str, Activity],
    clock: Clock,
    reading: Reading,
) -> pd.DataFrame:
    blocks = {s: spans for s in activity if (spans := clock.block_intervals(s)) is not None}
    if blocks:
        return observed_table(blocks)
    is_stated = any(map(len, stated))
    choices = {name: title for name, title in _GAP_SOURCES.items() if name != "file" or is_stated}
    n_unobserved = repairs["unobserved"]
    is_borne_out = n_unobserved <= _STRAY_SHARE * repairs["spikes"]
    likely = "file" if is_stated and is_borne_out else "silence"
    how = reading.choose("gaps", "Gaps", choices, likely, raw.source)
    if n_unobserved:
        outcome = "are not analysed" if how == "file" else "were kept and the intervals set aside"
        raw.notes.append(
            f"{counted(n_unobserved, 'spike')} outside the file's observed "
            f"intervals {outcome} (--gaps)."
        )
    found = {s: own.span() if how == "none" else own.between_gaps() for s, own in activity.items()}
    if how == "file":
        own = {(sessions[row], row): spans for row, spans in enumerate(stated) if len(spans)}
        whole = intervals.merged(np.concatenate(stated))
        own = {key: spans for key, spans in own.items() if not np.array_equal(spans, whole)}
        extents = [whole, *(found.values() if not all(map(len, stated)) else ())]
        return observed_table(dict.fromkeys(found, intervals.merged(np.concatenate(extents))), own)
    gaps_s = np.concatenate([spans[1:, 0] - spans[:-1, 1] for spans in found.values()])
    if len(gaps_s):
        raw.notes.append(
            f"Found {counted(len(gaps_s), 'gap')} in which no neuron fires, "
            f"{duration(gaps_s.sum())} "
            "in all. Rates leave them out (--gaps none keeps them in)."
        )
    return observed_table(found)
