"""Turn raw spikes into a recording: in seconds, sorted, labelled and written to one file."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted
from dashboard.readers.options import Progress, ReadOptions
from dashboard.readers.raw import RawSpikes
from dashboard.readers.side_tables import read_trials, with_unit_labels
from dashboard.readers.tables.base import Table
from dashboard.readers.time_units import units_per_second
from dashboard.recording.contents import Recording, with_firing_rates, with_standard_labels
from dashboard.recording.spikes import Floats, write_spike_file

_REPAIR_NOTES = {
    "missing": ("empty or infinite time", "Left out {}."),
    "unsorted": ("neuron", "Sorted the spike times of {}."),
    "repeated": ("spike", "Kept {} at the very time of the one before."),
    "silent": ("neuron", "Kept {} without any spikes."),
}


def prepare_recording(
    raw: RawSpikes,
    options: ReadOptions,
    spike_path: Path,
    progress: Progress,
    units: Table | None = None,
    trials: Table | None = None,
) -> Recording:
    scale = units_per_second(raw, options)
    neurons = with_standard_labels(raw.neurons)
    if units:
        neurons = with_unit_labels(neurons, units, raw.notes)
    sessions = neurons["session"].unique().tolist()
    trial_table = {"trials": read_trials(trials, sessions, raw.notes)} if trials else {}

    repairs: Counter[str] = Counter()
    spans_s = np.full((len(neurons), 2), np.nan)

    def clean_trains() -> Iterator[Floats]:
        for row in range(len(neurons)):
            times = raw.train(row) if row < len(raw.neurons) else np.empty(0)
            times_s = _cleaned(times, repairs) / scale
            if len(times_s):
                spans_s[row] = times_s[0], times_s[-1]
            progress("Checking spike times", row / len(neurons))
            yield times_s

    spikes = write_spike_file(spike_path, clean_trains())
    if not spikes.counts.any():
        raise UserError(f"{raw.source}: it holds no spike times. Export it again.")
    by_session = pd.DataFrame(spans_s, columns=["start_s", "stop_s"]).groupby(neurons["session"])
    observed = by_session.agg({"start_s": "min", "stop_s": "max"}).dropna().reset_index()
    notes = [
        sentence.format(counted(repairs[repair], noun))
        for repair, (noun, sentence) in _REPAIR_NOTES.items()
        if repairs[repair]
    ]
    return Recording(
        neurons=with_firing_rates(neurons, spikes, observed),
        spikes=spikes,
        observed=observed,
        notes=(*raw.notes, *notes),
        **trial_table,
    )


def _cleaned(times: Floats, repairs: Counter[str]) -> Floats:
    finite = times[np.isfinite(times)]
    repairs["missing"] += len(times) - len(finite)
    repairs["silent"] += len(finite) == 0
    if (finite[1:] < finite[:-1]).any():
        repairs["unsorted"] += 1
        finite.sort()
    repairs["repeated"] += int((finite[1:] == finite[:-1]).sum())
    return finite
