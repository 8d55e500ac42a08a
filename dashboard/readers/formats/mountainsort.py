"""MountainSort's firings.mda: a column per spike, with its channel, its sample and its unit."""

import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dashboard.errors import UserError
from dashboard.readers.formats.base import Format, Source
from dashboard.readers.layouts.spike_rows import read_spike_rows
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import NoSpikesError, Reading
from dashboard.readers.tables.columnar import ArrayTable

_TYPES = {-2: "u1", -3: "<f4", -4: "<i2", -5: "<i4", -6: "<u2", -7: "<f8", -8: "<u4"}
_SAMPLE_RATE = re.compile(rb'"samplerate"\s*:\s*(\d+\.?\d*(?:[eE]\+?\d+)?)')


def find_firings(files: Sequence[Path]) -> list[Source]:
    """Where curation left a file of its own, the uncurated one is not read."""
    params = [file for file in files if file.suffix == ".json"]
    arrays = [file for file in files if file not in params]
    firings = [file for file in arrays if "firings" in file.name.casefold()] or arrays
    curated = [file for file in firings if re.search("(?<!un)curated", file.name, re.IGNORECASE)]
    return [Source(file, (file, *params)) for file in curated or firings]


def read_firings(source: Source, reading: Reading) -> RawSpikes:
    name, spikes = source.path.name, _map_mda(source.path)
    some = spikes[:10_000]
    if spikes.shape[1] < 3 or (some[:, 1:3] < 0).any() or (some[:, 2] % 1 != 0).any():
        raise NoSpikesError(
            f"{name}: this MountainSort file holds no sorted spikes. Give its firings.mda."
        )
    raw = read_spike_rows(ArrayTable(name, {"time": spikes[:, 1], "unit": spikes[:, 2]}), reading)
    raw.time_unit = "samples"
    for params in source.files[1:]:
        with params.open("rb") as file:
            if rate := _SAMPLE_RATE.search(file.read(2**20)):
                raw.sampling_rate_hz = float(rate[1]) or None
    if "0" in raw.neurons["unit"].tolist():
        raw.notes.append("Unit 0 was kept, though MountainSort gives it to unclassified spikes.")
    return raw


def _map_mda(path: Path) -> Any:
    """With a row per spike. A negative number of axes means that their lengths take 64 bits."""
    with path.open("rb") as file:
        head = file.read(28)
    code, _, n_axes = struct.unpack_from("<3i", head)
    if code not in _TYPES or abs(n_axes) != 2:
        raise NoSpikesError(f"{path.name}: it is no MountainSort firings file. Give firings.mda.")
    lengths = "<2q" if n_axes < 0 else "<2i"
    n_values, n_spikes = struct.unpack_from(lengths, head, 12)
    start, dtype = 12 + struct.calcsize(lengths), np.dtype(_TYPES[code])
    if min(n_values, n_spikes) <= 0:
        raise NoSpikesError(f"{path.name}: it holds no spikes. Run MountainSort again.")
    if path.stat().st_size < start + n_values * n_spikes * dtype.itemsize:
        raise UserError(f"{path.name}: it ends before its spikes do. Copy it again.")
    return np.memmap(path, dtype, "r", start, (n_spikes, n_values))


FORMAT = Format(
    "mda",
    "MountainSort",
    r"(?!raw|pre\b|filt|templates).*\.mda|params\.json",
    find_firings,
    read_firings,
    has_companions=True,
)
