"""A pynwb file, whether it is on disk, streamed or only in memory.

Its units, subject and intervals are copied to a small file, so that the one NWB reader reads both.
"""

import re
from pathlib import Path, PurePath
from typing import Any

import numpy as np

_SUBJECT_FIELDS = ("subject_id", "species", "genotype", "sex")
_USED_MATRICES = ("obs_intervals", "waveform_mean")
_VALUES_AT_ONCE = 2_000_000


def copy_to_file(nwb: Any, folder: Path) -> Path:
    import h5py

    name = PurePath(nwb.container_source).stem if nwb.container_source else nwb.identifier
    path = folder / (re.sub(r"[^\w.+ -]+", "_", name)[:100] + ".nwb")
    tables = {"units": nwb.units, "general/extracellular_ephys/electrodes": nwb.electrodes}
    intervals = {name: getattr(nwb, name) for name in ("trials", "epochs", "invalid_times")}
    tables |= {f"intervals/{n}": own for n, own in (dict(nwb.intervals) | intervals).items()}
    for module in nwb.processing.values():
        for name, table in module.data_interfaces.items():
            if "spike_times" in getattr(table, "colnames", ()):
                tables[f"processing/{module.name}/{name}"] = table
    with h5py.File(path, "w") as file:
        for field in _SUBJECT_FIELDS:
            if value := getattr(nwb.subject, field, None):
                file[f"general/subject/{field}"] = str(value)
        for group in nwb.electrode_groups.values():
            file.require_group(_place_of(group)).attrs["location"] = str(group.location)
        for place, table in tables.items():
            for column in () if table is None else (table.id, *table.columns):
                _copy(column, file.require_group(place))
    return path


def _place_of(electrode_group: Any) -> str:
    return f"/general/extracellular_ephys/{electrode_group.name}"


def _copy(column: Any, table: Any) -> None:
    import h5py

    name, values = column.name, column.data
    if not len(values):
        table[name] = np.empty(0)
    elif hasattr(values[0], "location"):
        groups = [table.file.require_group(_place_of(own)).ref for own in values[:]]
        table.create_dataset(name, data=groups, dtype=h5py.ref_dtype)
    elif isinstance(values[0], str | bytes):
        texts = [own if isinstance(own, bytes) else str(own) for own in values[:]]
        table.create_dataset(name, data=texts, dtype=h5py.string_dtype())
    elif name in _USED_MATRICES:
        table[name] = np.asarray(values[:])
    elif name == "spike_times":
        copy = table.create_dataset(name, (len(values),), getattr(values, "dtype", np.float64))
        for start in range(0, len(values), _VALUES_AT_ONCE):
            copy[start : start + _VALUES_AT_ONCE] = values[start : start + _VALUES_AT_ONCE]
    elif _is_worth_copying(column) and (numbers := np.asarray(values[:])).dtype.kind in "biuf":
        table[name] = numbers


def _is_worth_copying(column: Any) -> bool:
    """A value for every spike, such as its amplitude, is as large as the spike times."""
    is_number = isinstance(column.data[0], int | float | np.number | np.bool_)
    return is_number and (len(column.data) <= _VALUES_AT_ONCE or "electrode" in column.name)
