"""Neurosuite and Klusters: a .res and a .clu file for each group of electrodes."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted, listed
from dashboard.readers.collector import SpikeCollector
from dashboard.readers.formats.base import Format, Source
from dashboard.readers.limits import check_neuron_count
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import Reading
from dashboard.readers.tables.base import EmptyTableError
from dashboard.readers.tables.text import TextTable
from dashboard.recording.spikes import Floats

# The group comes last or before the ending: in "ec013.527.res.1", 527 is part of the name.
_PART = re.compile(
    r"(?P<base>.+?)(?:\.(?P<before>\d+)(?=\.\w+$))?\.(?P<kind>res|clu)(?:\.(?P<after>\d+))?", re.I
)
_FIRST_NEURON = 2  # By convention cluster 0 holds artefacts, and 1 the unsorted spikes.
_SAMPLING_RATE = re.compile(
    r"<acquisitionSystem>.*?<samplingRate>\s*(\d+\.?\d*(?:[eE]\+?\d+)?)\s*<", re.DOTALL
)


def find_neurosuite(files: Sequence[Path]) -> list[Source]:
    sessions: dict[str, list[Path]] = {}
    for file in files:
        if part := _PART.fullmatch(file.name):
            sessions.setdefault(part["base"], []).append(file)
    # KlustaKwik leaves NAME.temp.clu.N behind.
    sessions = {base: own for base, own in sessions.items() if not base.endswith(".temp")}
    return [
        Source(
            own[0].with_name(f"{base}.xml"), (*own, *(f for f in files if f.name == f"{base}.xml"))
        )
        for base, own in sessions.items()
    ]


def read_neurosuite(source: Source, reading: Reading) -> RawSpikes:
    groups: dict[int, dict[str, Path]] = {}
    for file in source.files:
        if part := _PART.fullmatch(file.name):
            group = int(part["after"] or part["before"] or 1)
            groups.setdefault(group, {})[part["kind"].lower()] = file

    notes = []
    unsorted = {group: files["res"].name for group, files in groups.items() if "clu" not in files}
    if 0 < len(unsorted) < len(groups):
        notes.append(f"Not used, for lack of a .clu file: {listed(unsorted.values())}.")
        groups = {group: files for group, files in groups.items() if group not in unsorted}

    name = source.path.stem
    collector = SpikeCollector(reading.new_folder(), name)
    neurons: list[tuple[str, int]] = []
    n_unsorted = 0
    for done, (group, files) in enumerate(sorted(groups.items())):
        reading.progress(f"Reading {name}", done / len(groups))
        times, clusters = _spikes_of_group(files)
        is_neuron = clusters >= _FIRST_NEURON
        ids, numbers = np.unique(clusters[is_neuron], return_inverse=True)
        check_neuron_count(len(neurons) + len(ids), name)
        collector.add(len(neurons) + numbers, times[is_neuron])
        neurons += [(f"{group}-{cluster:.0f}", group) for cluster in ids]
        n_unsorted += int((~is_neuron).sum())

    rate = source.path in source.files and _SAMPLING_RATE.search(source.path.read_text("latin-1"))
    note = f"Left out {counted(n_unsorted, 'spike')} of clusters 0 (artefacts) and 1 (unsorted)."
    return RawSpikes(
        source=name,
        neurons=pd.DataFrame(neurons, columns=["unit", "electrode_group"]),
        train=lambda row: collector.train([row]),
        time_unit="samples",
        sampling_rate_hz=(float(rate[1]) or None) if rate else None,
        notes=[*notes, note] if n_unsorted else notes,
    )


def _spikes_of_group(files: dict[str, Path]) -> tuple[Floats, Floats]:
    if len(files) == 1:
        ((kind, file),) = files.items()
        other = "clu" if kind == "res" else "res"
        raise UserError(f"{file.name}: its .{other} file is missing. Add it, or remove this one.")
    times, clusters = _numbers(files["res"]), _numbers(files["clu"])[1:]  # After the cluster count.
    if len(times) != len(clusters):
        raise UserError(
            f"{files['res'].name} has {len(times):,} spikes but {files['clu'].name} has "
            f"{len(clusters):,}. Take both from the same sorting."
        )
    return times, clusters


def _numbers(path: Path) -> Floats:
    try:
        table = TextTable(path)
    except EmptyTableError:
        return np.empty(0)
    chunks = table.chunks([], table.columns[:1])
    return np.concatenate([np.empty(0), *(chunk[0].to_numpy() for chunk, _ in chunks)])


FORMAT = Format(
    "neurosuite",
    "Neurosuite",
    r".*\.(res|clu)(\.\d+)?|.*\.xml",
    find_neurosuite,
    read_neurosuite,
    has_companions=True,
)
