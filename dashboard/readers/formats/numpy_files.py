"""Any arrays saved by NumPy."""

import re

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
    return read_variables(path.name, arrays, reading)


FORMAT = Format("numpy", "NumPy arrays", ending_in(".npy", ".npz"), each_file, read_numpy)
