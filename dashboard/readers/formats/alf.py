"""ALF folders, as the International Brain Laboratory and the Cortex Lab publish them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.readers.formats.base import Format, Source
from dashboard.readers.formats.npy import PickledError, map_npy, read_times_and_clusters
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import Reading
from dashboard.readers.tables.opening import open_table
from dashboard.recording.contents import QUALITY

_NAME = (
    r"(?:_[a-z0-9]+_)?((?:spikes|clusters|channels|trials)\.\w+)(?:\.[\w-]+)*\.(?:npy|tsv|csv|pqt)"
)
PHY_CODES = {0: "noise", 1: "mua", 2: "good", 3: "unsorted"}


def _by_attribute(files: Sequence[Path]) -> dict[str, Path]:
    matches = ((re.fullmatch(_NAME, file.name, re.IGNORECASE), file) for file in files)
    return {match[1]: file for match, file in matches if match}


def with_session_trials(source: Source, files: Sequence[Path]) -> Source:
    """A session's trials lie above the folders of its probes, and hold for each."""
    above = [file for file in files if file.parent in source.folder.parents]
    trials = [file for name, file in _by_attribute(above).items() if name.startswith("trials.")]
    return Source(source.path, (source.files[0], *trials, *source.files[1:]))


def find_alf(files: Sequence[Path]) -> list[Source]:
    return [Source(files[0].parent, tuple(files))] if "spikes.times" in _by_attribute(files) else []


def read_alf(source: Source, reading: Reading) -> RawSpikes:
    files, name = _by_attribute(source.files), source.path.name
    if "spikes.clusters" not in files:
        raise UserError(f"{name}: spikes.clusters.npy is missing. Add it beside spikes.times.npy.")
    raw = read_times_and_clusters(files["spikes.times"], files["spikes.clusters"], name, reading)
    raw.time_unit = "s"
    arrays = {}
    for attribute, file in files.items():
        if file.suffix == ".npy" and not attribute.startswith("spikes."):
            try:
                arrays[attribute] = np.squeeze(map_npy(file))
            except PickledError:
                raw.notes.append(f"{file.name} holds pickled objects, which are never loaded.")
    clusters = pd.to_numeric(raw.neurons["unit"], errors="coerce")
    for label, values in _cluster_labels(files, arrays).items():
        raw.neurons[label] = clusters.map(values)
    raw.trials = _trials(arrays | _trial_table(files))
    return raw


def _cluster_labels(files: dict[str, Path], arrays: dict[str, Any]) -> dict[str, pd.Series]:
    """Each indexed by cluster number."""
    labels = {}
    if (
        acronyms := next(
            (a for k, a in arrays.items() if re.match(r"clusters\..*acronym", k, re.I)), None
        )
    ) is not None:
        labels["area"] = pd.Series(np.atleast_1d(acronyms).astype(str))
    elif "clusters.peakChannel" in arrays and "channels.brainLocation" in files:
        places = open_table(files["channels.brainLocation"]).cells()
        if "allen_ontology" in places:  # These channels are counted from 1.
            by_channel = dict(enumerate(places["allen_ontology"], 1))
            labels["area"] = pd.Series(np.atleast_1d(arrays["clusters.peakChannel"])).map(
                by_channel
            )
    if "clusters._phy_annotation" in arrays:
        labels[QUALITY] = pd.Series(np.atleast_1d(arrays["clusters._phy_annotation"])).map(
            PHY_CODES
        )
    elif "clusters.metrics" in files:
        metrics = open_table(files["clusters.metrics"]).cells()
        if "ks2_label" in metrics and "cluster_id" in metrics:
            labels[QUALITY] = metrics["ks2_label"].set_axis(pd.to_numeric(metrics["cluster_id"]))
    if "clusters.depths" in arrays:
        labels["depth_um"] = pd.Series(np.atleast_1d(arrays["clusters.depths"]))
    return labels


def _trial_table(files: dict[str, Path]) -> dict[str, Any]:
    """Newer sessions keep their trials in one table."""
    if "trials.table" not in files:
        return {}
    table = open_table(files["trials.table"])
    cells = table.cells()
    columns = {f"trials.{name}": table.values(cells[name]).to_numpy() for name in table.columns}
    ends = [columns.pop(f"trials.intervals_{end}", None) for end in (0, 1)]
    if ends[0] is not None and ends[1] is not None:
        columns["trials.intervals"] = np.column_stack([ends[0], ends[1]])
    return columns


def _trials(arrays: dict[str, Any]) -> pd.DataFrame | None:
    columns: dict[str, Any] = {}
    for attribute, values in arrays.items():
        kind, _, name = attribute.partition(".")
        if kind == "trials" and name == "intervals" and values.ndim == 2:
            columns |= {"start_s": values[:, 0], "stop_s": values[:, 1]}
        elif kind == "trials" and values.ndim == 1:
            columns[re.sub(r"_times$", "_s", name)] = values
    is_table = len(set(map(len, columns.values()))) == 1
    return pd.DataFrame(columns) if is_table and any(n.endswith("_s") for n in columns) else None


FORMAT = Format("alf", "ALF", _NAME, find_alf, read_alf, has_companions=True)
