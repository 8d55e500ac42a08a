"""Any arrays saved by NumPy."""

import re
from typing import Any

import numpy as np

from dashboard.errors import UserError
from dashboard.readers.formats.base import Format, Source, each_file, ending_in
from dashboard.readers.formats.npy import PickledError, map_npy
from dashboard.readers.layouts.arrays import read_variables
from dashboard.readers.limits import check_packed_file
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import Reading
from dashboard.recording.contents import FitTable

# Pickles are never loaded, but under these names they cannot be the spikes or their units.
_SETTINGS = re.compile(r"meta(data)?|info|param(eter)?s|config|settings|ops", re.IGNORECASE)


def read_numpy(source: Source, reading: Reading) -> RawSpikes | FitTable:
    path = source.path
    if path.suffix.casefold() == ".npy":
        return read_variables(path.name, {path.stem.replace(".", "_"): map_npy(path)}, reading)
    check_packed_file(path)
    arrays, pickled = {}, []
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                arrays[name] = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                if not _SETTINGS.fullmatch(name):
                    pickled.append(name)
    if pickled and not reading.options.variable:
        refusal = PickledError(f"{path.name}, {pickled[0]}")
        raise refusal if not arrays else UserError(f"{refusal} Or name a plain one (--variable).")
    return read_variables(path.name, _with_ragged_arrays_split(arrays), reading)


def _with_ragged_arrays_split(arrays: dict[str, Any]) -> dict[str, Any]:
    """As in NWB, `times_index` may give where each neuron's `times` end."""
    tree = dict(arrays)
    for name, values in arrays.items():
        ends = np.ravel(arrays.get(f"{name}_index", []))
        if ends.dtype.kind in "iu" and len(ends) and np.shape(values) == (ends[-1],):
            tree[name] = np.split(values, ends[:-1].astype(np.int64))
            del tree[f"{name}_index"]
    return tree


FORMAT = Format("numpy", "NumPy arrays", ending_in(".npy", ".npz"), each_file, read_numpy)
