"""Several files as one dataset."""

import re
import shutil
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted, listed
from dashboard.readers.collector import SpikeCollector
from dashboard.readers.limits import check_neuron_count
from dashboard.readers.options import TimeUnit
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import Reading
from dashboard.recording.contents import Recording
from dashboard.recording.spikes import SpikeFile, offsets_of
from dashboard.recording.timeline import WHOLE_SESSION, Timeline

_PROBE = re.compile(r"(imec|probe|shank)[ _-]?(\d+|[a-f]\b)", re.IGNORECASE)


class NeuronFiles:
    """Files of one neuron each. They share a time unit, and those in one folder a session."""

    def __init__(self, reading: Reading) -> None:
        self._collector = SpikeCollector(reading.new_folder(), "A neuron's file")
        self._labels: list[PurePosixPath] = []
        self._declared: set[tuple[TimeUnit | None, float | None]] = set()
        self._notes: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._labels)

    def add(self, label: str, raw: RawSpikes | None) -> None:
        """None stands for an empty file: a neuron that never fired."""
        if raw:
            self._collector.add_to(len(self), raw.train(0))
            self._declared.add((raw.time_unit, raw.sampling_rate_hz))
            self._notes |= dict.fromkeys(raw.notes)
        self._labels.append(PurePosixPath(label))

    def as_one(self, source: str) -> RawSpikes:
        if len(self._declared) > 1:
            raise UserError(f"{source}: its files state different time units. Import them apart.")
        time_unit, rate_hz = next(iter(self._declared))
        neurons = {
            "session": [str(label.parent).strip(".") for label in self._labels],
            "unit": [label.name for label in self._labels],
        }
        return RawSpikes(
            source=source,
            neurons=pd.DataFrame(neurons),
            train=lambda row: self._collector.train([row]),
            time_unit=time_unit,
            sampling_rate_hz=rate_hz,
            notes=[*self._notes, f"Read {counted(len(self), 'file')} as one neuron each."],
        )


def merge_recordings(parts: Mapping[str, Recording], reading: Reading) -> Recording:
    """Each part becomes a session with its label's name, unless it names its sessions itself."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    check_neuron_count(sum(len(part.neurons) for part in parts.values()), "The dataset")
    uses = Counter(name for part in parts.values() for name in part.neurons["session"].unique())
    tables: dict[str, list[pd.DataFrame]] = {
        "neurons": [],
        "observed": [],
        "trials": [],
        "epochs": [],
    }
    path, first_row = reading.new_folder() / "spikes", 0
    with path.open("wb") as merged:
        for label, part in parts.items():
            names = {
                name: name if name and uses[name] == 1 else f"{label}/{name}".strip("/")
                for name in part.neurons["session"].unique()
            }
            rows = part.timeline.observed["neuron"]
            observed = part.timeline.observed.assign(
                neuron=rows.where(rows == WHOLE_SESSION, rows + first_row)
            )
            own = (part.neurons, observed, part.timeline.trials, part.timeline.epochs)
            for collected, table in zip(tables.values(), own, strict=True):
                collected.append(table.assign(session=table["session"].replace(names)))
            first_row += len(part.neurons)
            with part.spikes.path.open("rb") as spikes:
                shutil.copyfileobj(spikes, merged)
            part.spikes.path.unlink()
    stacked = {name: _stacked(collected) for name, collected in tables.items()}
    return Recording(
        neurons=stacked.pop("neurons"),
        spikes=SpikeFile(
            path, offsets_of(np.concatenate([part.spikes.counts for part in parts.values()]))
        ),
        timeline=Timeline(**stacked),
        notes=_merged_notes(parts),
    )


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """A label that is a number in one file and text in another becomes text."""
    table = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
    return table.astype(
        {name: "str" for name, dtype in table.dtypes.items() if pd.api.types.is_object_dtype(dtype)}
    )


def _merged_notes(parts: Mapping[str, Recording]) -> tuple[str, ...]:
    labels: dict[str, list[str]] = {}
    for label, part in parts.items():
        for note in part.notes:
            labels.setdefault(note, []).append(label)
    notes = [
        f"{'In each' if len(own) == len(parts) else listed(own, 3)}: {note}"
        for note, own in labels.items()
    ]
    return (
        f"Read {counted(len(parts), 'recording')} as separate sessions.",
        *notes,
        *_probes(parts),
    )


def _probes(labels: Iterable[str]) -> list[str]:
    together: dict[str, list[str]] = {}
    for label in labels:
        together.setdefault(_PROBE.sub("", label), []).append(label)
    return [
        f"{listed(own, 2)} look like parts of one recording, but each probe or shank is a session "
        "here. Statistics count them apart, and no neurons are paired across them."
        for own in together.values()
        if len(own) > 1
    ][:1]
