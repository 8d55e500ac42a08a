"""CellExplorer's `cell_metrics` and `spikes` structures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dashboard.readers.curation import with_verdicts
from dashboard.readers.formats.base import Source
from dashboard.readers.formats.mat_file import load_mat
from dashboard.readers.formats.matlab_toolboxes import Tree, at
from dashboard.readers.formats.sorted_spikes import CLUSTER_ID
from dashboard.readers.layouts.arrays import labels_of, scalar_text
from dashboard.readers.raw import RawSpikes, distinct_units
from dashboard.readers.reading import NoSpikesError
from dashboard.recording.spikes import Floats

_METRICS_FILE, _SPIKES_FILE = ".cell_metrics.cellinfo.mat", ".spikes.cellinfo.mat"
_LABELS = {
    "unit": ("UID", "cluID"),
    "area": ("brainRegion", "region"),
    "subject": ("animal",),
    "species": ("animal_species", "species"),
    "session": ("sessionName",),
    "cell_type": ("putativeCellType",),
}
_TAG_VERDICTS = {"Noise": "noise", "Bad": "noise", "Good": "good"}


def find_sessions(files: Sequence[Path]) -> list[Source]:
    """Its folder has many MAT-files for each session, and two hold the same spikes."""
    sessions: dict[str, Path] = {}
    for ending in (_METRICS_FILE, _SPIKES_FILE):
        for file in files:
            if file.name.endswith(ending):
                sessions.setdefault(file.name.removesuffix(ending), file)
    return [
        Source(file, (file, *(f for f in files if f != file and f.name.startswith(f"{session}."))))
        for session, file in sessions.items()
    ]


def read_cell_explorer(source: Source, tree: Tree) -> RawSpikes | None:
    name, metrics = source.path.name, tree.get("cell_metrics")
    if isinstance(times := at(metrics, "spikes", "times"), list):
        return _read_cells(name, tree["cell_metrics"], times)
    times = at(tree, "spikes", "times")
    if isinstance(times, list) and tree["spikes"].keys() & set(_LABELS["unit"]):
        return _read_cells(name, tree["spikes"], times)
    if isinstance(metrics, dict) and metrics.keys() & {"general", *_LABELS["unit"]}:
        return _read_cells(name, metrics, _times_beside(source, metrics))
    return None


def _times_beside(source: Source, metrics: Tree) -> list[Any]:
    """Older versions keep the spikes only in a file of their own."""
    for file in (file for file in source.files[1:] if file.name.endswith(_SPIKES_FILE)):
        spikes = load_mat(file).get("spikes")
        if isinstance(times := at(spikes, "times"), list):
            trains = dict(zip(labels_of(at(spikes, "UID"), len(times)) or [], times, strict=False))
            wanted = labels_of(metrics.get("UID"), np.size(metrics.get("UID", []))) or []
            if wanted and trains.keys() >= set(wanted):
                return [trains[unit] for unit in wanted]
    raise NoSpikesError(
        f"{source.path.name}: this CellExplorer cell_metrics has no spike times. Give its folder, "
        f"with the session's file that ends in {_SPIKES_FILE}."
    )


def _read_cells(source: str, cells: Tree, trains: list[Any]) -> RawSpikes:
    n_cells = len(trains)
    labels = {"unit": [str(number + 1) for number in range(n_cells)]}
    for label, fields in _LABELS.items():
        given = (labels_of(cells.get(field), n_cells) for field in fields)
        if values := next(filter(None, given), None):
            labels[label] = ["" if value == "Unknown" else value for value in values]
    if "species" not in labels and (
        species := scalar_text(at(cells, "general", "animal", "species"))
    ):
        labels["species"] = [species] * n_cells
    raw = RawSpikes.of(source, labels["unit"], trains, time_unit="s", epochs=_epochs(cells))
    raw.neurons = with_verdicts(pd.DataFrame(labels), _verdicts(cells.get("tags"), n_cells))
    if clusters := labels_of(cells.get("cluID"), n_cells):
        raw.neurons[CLUSTER_ID] = pd.to_numeric(clusters, errors="coerce")
    if raw.neurons.duplicated([key for key in ("session", "unit") if key in labels]).any():
        raw.neurons["unit"] = distinct_units(labels["unit"], raw.notes)
    raw.notes.append("Read as a CellExplorer file.")
    return raw


def _verdicts(tags: Any, n_cells: int) -> dict[str, pd.Series]:
    """A tag lists its cells' places, from 1. In older versions each cell lists its tags."""
    places = np.arange(1, n_cells + 1)
    verdicts = {}
    for tag, verdict in _TAG_VERDICTS.items():
        if isinstance(tags, list) and len(tags) == n_cells:
            tagged = np.array(
                [tag in (own if isinstance(own, list) else [str(own)]) for own in tags]
            )
        else:
            listed = at(tags, tag)
            tagged = np.isin(places, listed if isinstance(listed, np.ndarray) else [])
        if tagged.any():
            verdicts[f"CellExplorer's tag {tag}"] = pd.Series(verdict, places - 1).where(tagged)
    if verdicts and "CellExplorer's tag Good" not in verdicts:
        # It imports only the clusters that were accepted in the sorter.
        verdicts["CellExplorer's import"] = pd.Series("good", places - 1)
    return verdicts


def _epochs(cells: Mapping[str, Any]) -> dict[str, Floats]:
    epochs: dict[str, Any] = {}
    listed = at(cells, "general", "epochs")
    for epoch in listed if isinstance(listed, list) else [listed]:
        name = scalar_text(at(epoch, "behavioralParadigm")) or scalar_text(at(epoch, "name"))
        span = [scalar_text(at(epoch, end)) for end in ("startTime", "stopTime")]
        if name and all(span):
            epochs[name] = [*epochs.get(name, []), span]
    scorings = at(cells, "general", "states")
    for states in scorings.values() if isinstance(scorings, dict) else ():
        for name, spans in states.items() if isinstance(states, dict) else ():
            if isinstance(spans, np.ndarray) and spans.ndim == 2 and spans.shape[1] == 2:
                epochs[name] = spans
    return {name: np.array(spans, dtype=np.float64) for name, spans in epochs.items()}
