"""NumPy's .npy files. Arrays of Python objects are refused, since loading them would run code."""

from pathlib import Path
from typing import Any

import numpy as np

from dashboard.errors import UserError
from dashboard.readers.layouts.spike_rows import read_spike_rows
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import Reading
from dashboard.readers.tables.columnar import ArrayTable


class PickledError(UserError):
    def __init__(self, source: str) -> None:
        super().__init__(
            f"{source}: it holds pickled Python objects, which are never loaded because that could "
            "run code. Save plain arrays instead: numpy.savez('spikes.npz', *trains)."
        )


def map_npy(path: Path) -> Any:
    """Memory-mapped, so that the file's size does not matter."""
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"\x80") or b"'|O'" in head.partition(b"\n")[0]:
        raise PickledError(path.name)
    return np.lib.format.open_memmap(path, "r")


def read_times_and_clusters(
    times: Path, clusters: Path, source: str, reading: Reading
) -> RawSpikes:
    """Two files with an entry for each spike."""
    arrays = {"time": map_npy(times).reshape(-1), "unit": map_npy(clusters).reshape(-1)}
    if len(arrays["time"]) != len(arrays["unit"]):
        raise UserError(
            f"{source}: {times.name} has {len(arrays['time']):,} spikes but {clusters.name} has "
            f"{len(arrays['unit']):,}. Take both from the same run of the sorter."
        )
    return read_spike_rows(ArrayTable(source, arrays), reading)
