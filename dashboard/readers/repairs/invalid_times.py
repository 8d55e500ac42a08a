"""Leave out the time that a file marks as invalid, for the neurons that it concerns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dashboard.phrases import counted, duration
from dashboard.readers.reading import Reading
from dashboard.recording import intervals
from dashboard.recording.contents import Recording
from dashboard.recording.spikes import Floats, write_spike_file
from dashboard.recording.timeline import observed_table


def without_invalid_times(
    recording: Recording, invalid: Sequence[Floats], reading: Reading
) -> Recording:
    """`invalid` has each neuron's merged intervals, in seconds."""
    valid = {row: intervals.complement(spans) for row, spans in enumerate(invalid) if len(spans)}
    if not valid:
        return recording
    timeline, sessions = recording.timeline, recording.neurons["session"].tolist()
    windows = timeline.windows(sessions)
    own = {
        (sessions[row], row): intervals.intersection(windows[row], spans)
        for row, spans in valid.items()
    }
    # A neuron with no intervals of its own would take its session's.
    own = {key: spans if len(spans) else np.zeros((1, 2)) for key, spans in own.items()}
    others = timeline.observed[~timeline.observed["neuron"].isin(valid)]
    observed = pd.concat([others, observed_table({}, own)], ignore_index=True)

    def trains() -> Iterator[Floats]:
        for row in range(len(sessions)):
            train = recording.spikes.train(row)
            yield intervals.within(train, valid[row]) if row in valid else train

    spikes = write_spike_file(reading.new_folder() / "spikes", trains())
    recording.spikes.path.unlink()
    n_lost = int(recording.spikes.counts.sum() - spikes.counts.sum())
    lost = f", with its {counted(n_lost, 'spike')}" * bool(n_lost)
    note = (
        f"The file marks up to {duration(max(map(intervals.total_s, invalid)))} as invalid for "
        f"{counted(len(valid), 'neuron')}. That time was left out{lost} (--gaps none keeps it)."
    )
    return replace(
        recording,
        spikes=spikes,
        timeline=replace(timeline, observed=observed),
        notes=(*recording.notes, note),
    )
