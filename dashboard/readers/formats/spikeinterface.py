"""SpikeInterface's sortings and analyzers.

They are plain arrays and JSON. Its own loader is not used, as it runs what a folder names.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import listed
from dashboard.readers.formats.base import Format, Source
from dashboard.readers.formats.npy import PickledError, map_npy
from dashboard.readers.formats.npz import array_names, open_npz
from dashboard.readers.formats.sorted_spikes import ListedUnits
from dashboard.readers.properties import with_unit_properties
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import Reading
from dashboard.readers.repairs.restarts import PAUSE_S
from dashboard.readers.tables.labels import label_table
from dashboard.readers.tables.opening import open_table

_SPIKES, _INFO = "spikes.npy", "numpysorting_info.json"
_NPZ_ARRAYS = {"unit_ids", "sampling_frequency", "spike_indexes_seg0", "spike_labels_seg0"}
_ANALYZER_FOLDERS = ("extensions", "recording_info", "waveforms", "sorting_provenance")
_MOST_JSON_BYTES = 10**8

Segment = tuple[Any, Any]
"""Each spike's sample, and its unit."""


def find_sortings(files: Sequence[Path]) -> list[Source]:
    named = {file.name: file for file in files}
    sources = [
        Source(file.parent if file.name == "sorting_cached.npz" else file, (file,))
        for file in files
        if array_names(file) >= _NPZ_ARRAYS
    ]
    if _SPIKES in named and (_INFO in named or _is_spike_vector(named[_SPIKES])):
        own = [named[name] for name in (_SPIKES, _INFO) if name in named]
        sources.append(Source(own[0].parent, tuple(own)))
    return sources


def _is_spike_vector(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(256)
    return b"'sample_index'" in head and b"'unit_index'" in head


def with_properties(sources: list[Source], files: Sequence[Path]) -> list[Source]:
    """All that an analyzer computed belongs to its sorting, and none of it is spikes."""
    under: dict[Path, list[Path]] = defaultdict(list)
    for file in files:
        for folder in file.parents:
            under[folder].append(file)

    def completed(source: Source) -> Source:
        sorting = source.path
        folders = _ANALYZER_FOLDERS if sorting.name == "sorting" else ()
        computed = [file for name in folders for file in under[sorting.parent / name]]
        root = sorting.parent if computed else sorting
        settings = [
            file
            for file in under[root]
            if file.parent in (root, sorting)
            and (file.suffix == ".json" or file.name == "sparsity_mask.npy")
        ]
        own = [*source.files, *under[sorting / "properties"], *computed, *settings]
        return Source(root, tuple(dict.fromkeys(own)))

    return [source if source.path in source.files else completed(source) for source in sources]


def read_sorting(source: Source, reading: Reading) -> RawSpikes:
    main, name = source.files[0], source.path.name
    is_vector = main.name == _SPIKES
    ids, rate_hz, segments = _from_folder(source) if is_vector else _from_npz(main)
    raw = sorted_segments(name, ids, rate_hz, segments, reading, by_row=is_vector)
    raw.neurons = _with_labels(raw.neurons, source, raw.notes)
    return raw


def sorted_segments(
    name: str, ids: Any, rate_hz: float, segments: list[Segment], reading: Reading, *, by_row: bool
) -> RawSpikes:
    units = ListedUnits(name, ids, reading)
    spans, start = [], 0.0
    for samples, owners in segments:  # Each segment's clock starts at 0.
        units.add(samples, owners, start, by_row=by_row)
        spans.append([start, start + float(np.max(samples, initial=0))])
        start = np.ceil(spans[-1][1] / rate_hz + PAUSE_S) * rate_hz
    raw = units.raw(time_unit="samples", sampling_rate_hz=rate_hz)
    if len(spans) > 1:
        raw.observed = [np.array(spans)] * len(ids)
        raw.epochs = {f"segment {n}": np.array([span]) for n, span in enumerate(spans)}
        raw.notes.append(
            f"Its {len(spans)} segments were laid end to end, {PAUSE_S} s apart. Each is an epoch."
        )
    return raw


def segments_of(spikes: Any) -> list[Segment]:
    """Of SpikeInterface's vector of spikes, whose units are rows."""
    starts = np.flatnonzero(spikes["segment_index"][1:] != spikes["segment_index"][:-1]) + 1
    return [(own["sample_index"], own["unit_index"]) for own in np.split(spikes, starts)]


def _from_folder(source: Source) -> tuple[Any, float, list[Segment]]:
    info_file = source.files[0].with_name(_INFO)
    if info_file not in source.files:
        raise UserError(
            f"{source.path.name}: it is a SpikeInterface sorting without its {_INFO}, which has "
            "the units' ids and the sampling rate. Give the whole folder."
        )
    with info_file.open("rb") as file:
        info = json.loads(file.read(_MOST_JSON_BYTES))
    spikes = map_npy(source.files[0])
    if not _is_spike_vector(source.files[0]) or not {"unit_ids", "sampling_frequency"} <= {*info}:
        raise UserError(f"{source.path.name}: it is not as SpikeInterface saves it. Save it again.")
    return info["unit_ids"], float(info["sampling_frequency"]), segments_of(spikes)


def _from_npz(path: Path) -> tuple[Any, float, list[Segment]]:
    with open_npz(path) as arrays:
        n_segments = sum(name.startswith("spike_indexes_seg") for name in arrays)
        segments = [
            (arrays[f"spike_indexes_seg{n}"], arrays[f"spike_labels_seg{n}"])
            for n in range(n_segments)
        ]
        return arrays["unit_ids"], float(arrays["sampling_frequency"].item()), segments


def _with_labels(neurons: pd.DataFrame, source: Source, notes: list[str]) -> pd.DataFrame:
    columns, pickled = {}, []
    for file in source.files:
        if file.parent.name == "properties" and file.suffix == ".npy":
            try:
                if (values := map_npy(file)).shape == (len(neurons),):
                    columns[file.stem] = pd.Series(np.array(values))
            except PickledError:
                pickled.append(file.stem)
        elif file.parts[-2:] == ("quality_metrics", "metrics.csv"):
            with suppress(UserError):  # No fit depends on them.
                table = open_table(file)
                table.chosen = {"unit": table.columns[0]}
                metrics = label_table(table, table.cells()).drop_duplicates("unit")
                own = metrics.set_index("unit").reindex(neurons["unit"]).reset_index(drop=True)
                columns = dict(own.items()) | columns
    if pickled:
        notes.append(
            f"Not used, as pickles are never loaded: the units' {listed(pickled)}. Save such "
            "properties as arrays of text or numbers."
        )
    return with_unit_properties(neurons, columns)


FORMAT = Format(
    "spikeinterface",
    "SpikeInterface",
    r"spikes\.npy|numpysorting_info\.json|.*\.npz",
    find_sortings,
    read_sorting,
    has_companions=True,
    complete=with_properties,
)
