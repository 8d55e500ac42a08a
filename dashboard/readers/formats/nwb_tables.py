"""The columns of NWB's tables."""

from typing import Any

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.readers.formats.hdf5 import Hdf5File, as_text


def offsets_in(ends: Any, n_values: int, source: str) -> Any:
    offsets = np.concatenate(([0], ends[:].astype(np.int64)))
    if (np.diff(offsets) < 0).any() or offsets[-1] != n_values:
        raise UserError(f"{source}: its {ends.name} does not match its data. Export it again.")
    return offsets


def ragged(file: Hdf5File, table: Any, name: str) -> list[Any] | None:
    """A column with any number of values in each row."""
    values, ends = file.get(table, name), file.get(table, f"{name}_index")
    if values is None:
        return None
    if ends is None:
        return list(values[:][:, None])
    return list(np.split(values[:], offsets_in(ends, len(values), file.name)[1:-1]))


def plain_columns(file: Hdf5File, table: Any) -> pd.DataFrame:
    """The columns that hold one number or one piece of text in each row."""
    import h5py

    ids, columns = file.get(table, "id"), {}
    names = [name for name, _ in file.children(table)] if ids is not None else []
    for name in names:
        is_ragged = f"{name}_index" in names or (name.endswith("_index") and name[:-6] in names)
        column: Any = None if is_ragged else file.get(table, name)
        if getattr(column, "shape", None) != ids.shape:
            continue
        if h5py.check_string_dtype(column.dtype):
            columns[name] = pd.array([as_text(value) for value in column[:]], dtype="str")
        elif column.dtype.kind in "biuf":
            columns[name] = column[:].astype(column.dtype.newbyteorder("="))
    return pd.DataFrame(columns)
