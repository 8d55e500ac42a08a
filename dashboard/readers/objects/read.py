"""The way in for what is in memory."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.readers.layouts.tabular import read_table
from dashboard.readers.objects import arrays, packages
from dashboard.readers.objects.nwb import copy_to_file
from dashboard.readers.raw import RawSpikes
from dashboard.readers.read import SideFile, read_dataset, read_found
from dashboard.readers.reading import Reading
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.columnar import FrameTable
from dashboard.recording.maps import AnyContents

_RESTART_HINT = " If their clock starts again, as in each trial, split them (--restarts split)."


def read_object(
    source: Any, reading: Reading, side_tables: Mapping[str, SideFile]
) -> tuple[str, AnyContents]:
    """A name for it, and its contents."""
    if _is_nwb(nwb := source if _is_frame(source) else getattr(source, "nwb", source)):
        path = copy_to_file(nwb, reading.new_folder())
        contents = read_dataset([path], reading, side_tables)
        path.unlink()
        return path.stem, contents
    if _is_frame(source):
        table = FrameTable("DataFrame", _as_frame(source))
        return table.name, read_found(read_table(table, reading), reading, side_tables)
    raw = _reader_of(source)(source, reading)
    is_padded = getattr(source, "ndim", 1) == 2
    raw.is_literal = not (reading.options.restarts or is_padded)
    contents = read_found(raw, reading, side_tables)
    hint = _RESTART_HINT * raw.is_literal
    notes = (note + hint * note.startswith("Sorted the") for note in contents.notes)
    return raw.source, replace(contents, notes=tuple(notes))


def is_whole_recording(source: Any) -> bool:
    """Rather than one neuron's train, when it is an entry of a list."""
    marks = ("metadata_columns", "to_spike_vector", "sorting", "segments", "spiketrains", "nwb")
    if isinstance(source, np.ndarray | pd.Series):
        return False
    if _is_frame(source) or _is_nwb(source) or isinstance(source, Mapping):
        return True
    return any(hasattr(source, name) for name in marks)


def side_table(kind: str, given: Any) -> Table:
    """A DataFrame, a pynapple IntervalSet or a pynwb table; or intervals, perhaps by name."""
    name = f"the table of {kind}"
    if kind == "epochs" and isinstance(given, Mapping):
        named = (_intervals(spans, name).assign(name=str(key)) for key, spans in given.items())
        return FrameTable(name, pd.concat([pd.DataFrame(), *named], ignore_index=True))
    if _is_frame(given):
        return FrameTable(name, _as_frame(given))
    if hasattr(given, "as_dataframe"):
        return FrameTable(
            name, given.as_dataframe().rename(columns={"start": "start_s", "end": "stop_s"})
        )
    if hasattr(given, "to_dataframe"):
        return FrameTable(name, given.to_dataframe().reset_index(drop=True))
    if kind == "observed":
        return FrameTable(name, _intervals(given, name))
    raise UserError(f"--{kind} takes a file's path or a DataFrame, not {_kind_of(given)}.")


def _intervals(spans: Any, name: str) -> pd.DataFrame:
    try:
        ends = np.atleast_2d(np.asarray(spans, dtype=np.float64))
        return pd.DataFrame(ends, columns=["start_s", "stop_s"])
    except (TypeError, ValueError):
        raise UserError(
            f"{name}: give pairs of start and stop in seconds, as in [(0, 600)]."
        ) from None


def _reader_of(source: Any) -> Callable[[Any, Reading], RawSpikes]:
    if hasattr(source, "time_support") and hasattr(source, "keys"):
        return packages.read_ts_group
    if hasattr(getattr(source, "sorting", source), "to_spike_vector"):
        return packages.read_sorting
    if packages.is_neo(source):
        return packages.read_neo
    is_list = isinstance(source, Iterable) and not isinstance(source, bytes | set)
    if (is_list and getattr(source, "ndim", None) != 0) or arrays.is_one_train(source):
        return arrays.read_arrays
    raise UserError(
        f"Spikes cannot be read from {_kind_of(source)}. Give a path, a list or dict of arrays, a "
        "DataFrame, a TsGroup, a sorting or analyzer, neo's spike trains, or an NWBFile."
    )


def _is_nwb(source: Any) -> bool:
    return hasattr(type(source), "electrode_groups") and hasattr(source, "units")


def _is_frame(source: Any) -> bool:
    """Polars and Arrow have tables too."""
    is_other = hasattr(type(source), "to_pandas") and hasattr(type(source), "schema")
    return isinstance(source, pd.DataFrame) or is_other


def _as_frame(source: Any) -> pd.DataFrame:
    return source if isinstance(source, pd.DataFrame) else source.to_pandas()


def _kind_of(source: Any) -> str:
    return "None" if source is None else f"this {type(source).__name__}"
