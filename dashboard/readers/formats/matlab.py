"""MATLAB files: CellExplorer's, the Neural Decoding Toolbox's rasters, and any others."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dashboard.readers.formats.base import Format, Source, each_file, ending_in
from dashboard.readers.formats.mat_file import load_mat
from dashboard.readers.formats.matlab_toolboxes import read_known_toolbox
from dashboard.readers.layouts.arrays import labels_of, read_variables, scalar_text
from dashboard.readers.layouts.rasters import read_trial_rasters
from dashboard.readers.raw import RawSpikes, distinct_units
from dashboard.readers.reading import Reading
from dashboard.recording.contents import FitTable
from dashboard.recording.spikes import Floats

_CELL_FILES = (".cell_metrics.cellinfo.mat", ".spikes.cellinfo.mat")
_CELL_LABELS = {
    "unit": ("UID", "cluID"),
    "area": ("brainRegion", "region"),
    "subject": ("animal",),
    "species": ("animal_species", "species"),
    "session": ("sessionName",),
    "cell_type": ("putativeCellType",),
}


def find_matlab(files: Sequence[Path]) -> list[Source]:
    """A CellExplorer folder has many MAT-files for each session, and two hold the same spikes."""
    sessions: dict[str, Path] = {}
    for ending in _CELL_FILES:
        for file in files:
            if file.name.endswith(ending):
                sessions.setdefault(file.name.removesuffix(ending), file)
    if not sessions:
        return each_file(files)
    return [
        Source(file, (file, *(f for f in files if f != file and f.name.startswith(f"{session}."))))
        for session, file in sessions.items()
    ] + each_file([f for f in files if not f.name.startswith(tuple(f"{s}." for s in sessions))])


def read_matlab(source: Source, reading: Reading) -> RawSpikes | FitTable:
    tree, name = load_mat(source.path), source.path.name
    if not reading.options.variable:
        if isinstance(times := _at(tree, "cell_metrics", "spikes", "times"), list):
            return _read_cell_explorer(name, tree["cell_metrics"], times)
        times = _at(tree, "spikes", "times")
        if isinstance(times, list) and tree["spikes"].keys() & set(_CELL_LABELS["unit"]):
            return _read_cell_explorer(name, tree["spikes"], times)
        has_raster = getattr(tree.get("raster_data"), "ndim", 0) == 2
        if has_raster and tree.keys() & {"raster_site_info", "raster_labels"}:
            return _read_toolbox_raster(name, tree)
        if raw := read_known_toolbox(name, tree):
            return raw
    elif "cell_metrics" in tree and reading.options.variable == "cell_metrics":
        return _read_cell_explorer(
            name, tree["cell_metrics"], _at(tree, "cell_metrics", "spikes", "times")
        )
    return read_variables(name, tree, reading)


def _at(node: Any, *names: str) -> Any:
    for name in names:
        node = node.get(name) if isinstance(node, dict) else None
    return node


def _read_cell_explorer(source: str, cells: Mapping[str, Any], trains: list[Any]) -> RawSpikes:
    labels = {"unit": [str(number + 1) for number in range(len(trains))]}
    for label, fields in _CELL_LABELS.items():
        given = (labels_of(cells.get(field), len(trains)) for field in fields)
        if values := next(filter(None, given), None):
            labels[label] = ["" if value == "Unknown" else value for value in values]
    if "species" not in labels and (
        species := scalar_text(_at(cells, "general", "animal", "species"))
    ):
        labels["species"] = [species] * len(trains)
    raw = RawSpikes.of(source, labels["unit"], trains, time_unit="s", epochs=_cell_epochs(cells))
    raw.neurons = pd.DataFrame(labels)
    if raw.neurons.duplicated([key for key in ("session", "unit") if key in labels]).any():
        raw.neurons["unit"] = distinct_units(labels["unit"], raw.notes)
    raw.notes.append("Read as a CellExplorer file.")
    return raw


def _cell_epochs(cells: Mapping[str, Any]) -> dict[str, Floats]:
    epochs: dict[str, Any] = {}
    listed = _at(cells, "general", "epochs")
    for epoch in listed if isinstance(listed, list) else [listed]:
        name = scalar_text(_at(epoch, "behavioralParadigm")) or scalar_text(_at(epoch, "name"))
        span = [scalar_text(_at(epoch, end)) for end in ("startTime", "stopTime")]
        if name and all(span):
            epochs[name] = [*epochs.get(name, []), span]
    scorings = _at(cells, "general", "states")
    for states in scorings.values() if isinstance(scorings, dict) else ():
        for name, spans in states.items() if isinstance(states, dict) else ():
            if isinstance(spans, np.ndarray) and spans.ndim == 2 and spans.shape[1] == 2:
                epochs[name] = spans
    return {name: np.array(spans, dtype=np.float64) for name, spans in epochs.items()}


def _read_toolbox_raster(source: str, tree: Mapping[str, Any]) -> RawSpikes:
    raw = read_trial_rasters(source, ["1"], [tree["raster_data"]])
    assert raw.trials is not None
    raw.time_unit, raw.is_nameless_neuron = "ms", True
    raw.notes.append("Read as Neural Decoding Toolbox rasters, whose bins are 1 ms by convention.")
    if event_bin := scalar_text(_at(tree, "raster_site_info", "alignment_event_time")):
        raw.trials["alignment_event_s"] = float(event_bin) - 1  # MATLAB counts from 1.
    variables = tree.get("raster_labels")
    for name, values in variables.items() if isinstance(variables, dict) else ():
        if (labels := labels_of(values, len(raw.trials))) and not name.endswith("_s"):
            raw.trials[name] = labels
    return raw


FORMAT = Format("matlab", "MATLAB", ending_in(".mat"), find_matlab, read_matlab)
