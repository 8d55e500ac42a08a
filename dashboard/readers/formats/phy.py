"""The folder that Kilosort writes and Phy curates."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import listed
from dashboard.readers.formats.base import Format, Source
from dashboard.readers.formats.npy import map_npy, read_times_and_clusters
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import Reading
from dashboard.readers.tables.base import EmptyTableError
from dashboard.readers.tables.labels import label_table
from dashboard.readers.tables.opening import open_table
from dashboard.recording.contents import QUALITY

_UNSORTED = "unsorted"
# params.py is a program, so it is searched for this line and never run.
_SAMPLE_RATE = re.compile(
    r"^[ \t]*sample_rate\s*=\s*(?:[\w.]+\()?(\d[\d_]*\.?\d*(?:[eE]\+?\d+)?)\)?[\s;]*(?:#.*)?$",
    re.MULTILINE,
)


def find_phy(files: Sequence[Path]) -> list[Source]:
    names = {file.name.casefold() for file in files}
    if "spike_times.npy" in names and len(names) > 1:
        return [Source(files[0].parent, tuple(files))]
    return []


def read_phy(source: Source, reading: Reading) -> RawSpikes:
    files, name = {file.name.casefold(): file for file in source.files}, source.path.name
    clusters = files.get("spike_clusters.npy") or files.get("spike_templates.npy")
    if clusters is None:
        raise UserError(f"{name}: spike_clusters.npy is missing. Add it from the sorter's folder.")
    raw = read_times_and_clusters(files["spike_times.npy"], clusters, name, reading)
    # Labs also save times in seconds under Kilosort's names.
    some_times = map_npy(files["spike_times.npy"]).reshape(-1)[:1000]
    raw.time_unit = None if (some_times % 1 > 0).any() else "samples"
    if params := files.get("params.py"):
        with params.open(encoding="utf-8-sig", errors="replace") as file:
            rates = _SAMPLE_RATE.findall(file.read(2**20))
        raw.sampling_rate_hz = (float(rates[-1]) or None) if rates else None
    raw.neurons = _with_cluster_labels(raw.neurons, files)
    counts = raw.neurons[QUALITY].value_counts()
    raw.notes.append(f"Clusters: {listed(f'{n} {label}' for label, n in counts.items())}.")
    return raw


def _with_cluster_labels(neurons: pd.DataFrame, files: dict[str, Path]) -> pd.DataFrame:
    """A curator's label beats Kilosort's. Phy saves cluster_info.tsv as a copy of the others."""
    verdicts: dict[str, pd.Series] = {}
    tables = [name for name in files if name.startswith("cluster_")]
    for name in sorted(tables, key=lambda name: name != "cluster_info.tsv"):
        try:
            table = open_table(files[name])
        except EmptyTableError:
            continue
        table.chosen = {"unit": table.columns[0]}
        labels = label_table(table, table.cells()).drop_duplicates("unit", keep="last")
        labels = labels.set_index("unit").reindex(neurons["unit"]).reset_index(drop=True)
        if name.startswith("cluster_group") and QUALITY in labels:
            labels["group"] = labels[QUALITY]  # Kilosort heads this file's column "KSLabel".
        for column, values in labels.items():
            if column in ("group", QUALITY):
                verdicts[column] = values.astype("str").str.casefold().replace("", None)
            else:
                neurons[column] = values
    quality = pd.Series(None, index=neurons.index, dtype="str")
    for column in ("group", QUALITY):
        quality = quality.fillna(verdicts.get(column, quality))
    return neurons.assign(**{QUALITY: quality.fillna(_UNSORTED)})


FORMAT = Format(
    "phy",
    "Phy or Kilosort",
    r"spike_(times|clusters|templates)\.npy|params\.py|cluster_.*\.(tsv|csv)",
    find_phy,
    read_phy,
    has_companions=True,
)
