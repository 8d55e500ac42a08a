"""Matrices of spike counts, with time running along each row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted
from dashboard.readers.raw import RawSpikes
from dashboard.recording.spikes import Floats, Integers


def read_trial_rasters(source: str, units: Sequence[str], rasters: Sequence[Any]) -> RawSpikes:
    """A matrix per neuron, with a row per trial."""
    shapes = {raster.shape for raster in rasters}
    if len(shapes) > 1:
        raise UserError(
            f"{source}: its rasters differ in size, so they cannot share their trials. "
            "Save each neuron's raster as a file of its own, and import the folder."
        )
    n_trials, n_bins = shapes.pop()
    spikes = [_spikes_in(raster, source) for raster in rasters]
    return RawSpikes.of(
        source,
        units,
        [bins for _, bins in spikes],
        trial_numbers=lambda row: spikes[row][0],
        trial_window=(0, n_bins),
        trials=pd.DataFrame(index=range(n_trials)),
        notes=[f"Read each raster as {counted(n_trials, 'trial')} by {counted(n_bins, 'bin')}."],
        binned=True,
    )


def read_binned_trains(
    source: str, matrix: Any, start: float = 0, bin_width: float = 1
) -> RawSpikes:
    """One matrix, with a row per neuron."""
    rows, bins = _spikes_in(matrix, source)
    n_neurons, n_bins = matrix.shape
    return RawSpikes.of(
        source,
        [str(number + 1) for number in range(n_neurons)],
        np.split(start + bins * bin_width, np.searchsorted(rows, range(1, n_neurons))),
        observed=[np.array([[start, start + n_bins * bin_width]], float)] * n_neurons,
        binned=True,
    )


def _spikes_in(matrix: Any, source: str) -> tuple[Integers, Floats]:
    """Each spike's row, and its bin. Spikes that share a bin are spread evenly across it."""
    from scipy import sparse

    entries = sparse.csr_array(
        matrix if sparse.issparse(matrix) else np.asarray(matrix, np.float32)
    ).tocoo()
    values = np.nan_to_num(entries.data.astype(np.float64))
    if not np.isin(values, range(1000)).all():
        raise UserError(
            f"{source}: it is not a raster, which holds a whole number of spikes in each bin. "
            "Choose another layout (--layout) or variable (--variable)."
        )
    counts = values.astype(np.int64)
    place_in_bin = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    bins = np.repeat(entries.col, counts) + place_in_bin / np.repeat(counts, counts)
    return np.repeat(entries.row, counts).astype(np.int64), bins
