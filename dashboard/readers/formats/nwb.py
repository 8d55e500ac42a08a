"""Neurodata Without Borders, version 2. Only the units, subject and intervals are read."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import listed
from dashboard.readers.formats.alf import PHY_CODES
from dashboard.readers.formats.base import Format, Source, each_file, ending_in
from dashboard.readers.formats.hdf5 import Hdf5File, as_text
from dashboard.readers.limits import check_neuron_count, check_train_length
from dashboard.readers.raw import RawSpikes, distinct_units
from dashboard.readers.reading import NoSpikesError, QuestionError, Reading
from dashboard.readers.tables.headers import plays
from dashboard.readers.tables.labels import free_name
from dashboard.recording.contents import QUALITY
from dashboard.recording.spikes import Floats

_UNKNOWN_PLACES = ("", "unknown", "none", "nan", "n/a", "na")
_SUBJECT_FIELDS = {
    "subject": "subject_id",
    "species": "species",
    "genotype": "genotype",
    "sex": "sex",
}
_MOST_EPOCH_NAMES = 30
_INVALID = "invalid_times"
# Some labs write JSON or "brain_region: ALM; hemisphere: left" as a location.
_REGION_FIELD = re.compile(r"""brain_(?:regions?|area)["']?\s*:[\s\["']*([^"';,}\]]+)""")


def read_nwb(source: Source, reading: Reading) -> RawSpikes:
    file = Hdf5File(source.path)
    units = _choose_units(file, reading)
    times, ends = file.get(units, "spike_times"), file.get(units, "spike_times_index")
    if ends is None:
        raise UserError(f"{file.name}: its units table has no spike_times_index. Export it again.")
    check_neuron_count(len(ends), file.name)
    offsets = _offsets(ends, len(times), file.name)
    check_train_length(int(np.diff(offsets).max(initial=0)), file.name)

    notes: list[str] = []
    epochs = _epochs(file)
    if _INVALID in epochs:
        notes.append(f"The file marks some time as invalid. It was kept, as the epoch {_INVALID}.")
    return RawSpikes(
        source=file.name,
        neurons=_neurons(file, units, len(ends), notes),
        train=lambda row: times[offsets[row] : offsets[row + 1]],
        time_unit="s",
        observed=_ragged(file, units, "obs_intervals"),
        trials=_trials(file),
        epochs=epochs,
        notes=notes,
    )


def _choose_units(file: Hdf5File, reading: Reading) -> Any:
    tables = {"units": file.get(file.root, "units")}
    tables |= dict(_groups_under(file, file.get(file.root, "processing"), depth=3))
    tables = {
        path: table for path, table in tables.items() if file.get(table, "spike_times") is not None
    }
    if not tables:
        is_old = file.get(file.root, "nwb_version") is not None
        raise NoSpikesError(
            f"{file.name}: it has no units table with spike times. "
            + (
                "It is NWB version 1: convert it to version 2."
                if is_old
                else "Choose the file that holds the sorted spikes."
            )
        )
    main = next(iter(tables)) if "units" in tables or len(tables) == 1 else None
    path = reading.choose("variable", "Units table", list(tables), main, file.name)
    if path is None:
        raise QuestionError(
            f"{file.name}: it has several units tables: {listed(tables)}. Choose one (--variable).",
            {"variable": next(iter(tables))},
        )
    return tables[path]


def _groups_under(file: Hdf5File, group: Any, depth: int) -> Iterator[tuple[str, Any]]:
    for _, child in file.children(group):
        if depth and not hasattr(child, "dtype"):
            yield child.name.lstrip("/"), child
            yield from _groups_under(file, child, depth - 1)


def _offsets(ends: Any, n_values: int, source: str) -> Any:
    offsets = np.concatenate(([0], ends[:].astype(np.int64)))
    if (np.diff(offsets) < 0).any() or offsets[-1] != n_values:
        raise UserError(f"{source}: its {ends.name} does not match its data. Export it again.")
    return offsets


def _ragged(file: Hdf5File, table: Any, name: str) -> list[Any] | None:
    """A column with any number of values in each row."""
    values, ends = file.get(table, name), file.get(table, f"{name}_index")
    if values is None:
        return None
    if ends is None:
        return list(values[:][:, None])
    return list(np.split(values[:], _offsets(ends, len(values), file.name)[1:-1]))


def _plain_columns(file: Hdf5File, table: Any) -> pd.DataFrame:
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


def _neurons(file: Hdf5File, units: Any, n_units: int, notes: list[str]) -> pd.DataFrame:
    columns = _plain_columns(file, units).reindex(range(n_units))
    ids = columns.pop("id") if "id" in columns else columns.index
    area = pd.Series("", index=columns.index, dtype="str")
    for places in _places(file, units, columns):
        places = pd.Series(places, dtype="str").fillna("")
        places = places.str.extract(_REGION_FIELD, expand=False).fillna(places).str.strip()
        area = area.mask((area == "") & ~places.str.casefold().isin(_UNKNOWN_PLACES), places)
    labels: dict[str, Any] = {"unit": distinct_units(list(map(str, ids)), notes), "area": area}
    for label, field in _SUBJECT_FIELDS.items():
        value = file.get(file.root, f"general/subject/{field}")
        if value is not None and (text := as_text(np.ravel(value[()])[0])):
            labels[label] = text
    for name, column in columns.items():
        if plays(name, QUALITY) and column.dtype == "str":
            labels.setdefault(QUALITY, column)
        elif name == "phy_annotations":
            labels.setdefault(QUALITY, column.map(PHY_CODES))
        elif not _names_a_place(name, column):
            labels.setdefault(free_name(name), column)
    return pd.DataFrame(labels)


def _names_a_place(name: str, column: pd.Series) -> bool:
    is_so_named = plays(name, "area") or plays(name, "region") or name.endswith("acronym")
    return is_so_named and column.dtype == "str"


def _places(file: Hdf5File, units: Any, columns: pd.DataFrame) -> Iterator[list[str]]:
    """Each way to tell where the units were, the most direct first."""
    for name, column in columns.items():
        if _names_a_place(name, column):
            yield column.tolist()
    electrodes = _plain_columns(file, file.get(file.root, "general/extracellular_ephys/electrodes"))
    if "location" in electrodes:
        by_row = electrodes["location"]
        by_id = dict(zip(electrodes["id"], by_row, strict=True))
        if "peak_channel_id" in columns:
            yield [by_id.get(channel, "") for channel in columns["peak_channel_id"]]
        for name in ("max_electrode", "electrodes", "electrode"):
            if rows := _ragged(file, units, name):
                yield [by_row.get(own.flat[0], "") if own.size else "" for own in rows]
    if (groups := file.get(units, "electrode_group")) is not None and groups.dtype.kind == "O":
        found = (file.follow(reference) for reference in groups[:])
        yield [
            as_text(group.attrs.get("location", "")) if group is not None else "" for group in found
        ]


def _trials(file: Hdf5File) -> pd.DataFrame | None:
    trials = _plain_columns(file, file.get(file.root, "intervals/trials"))
    if "start_time" not in trials or "stop_time" not in trials or trials.empty:
        return None
    start, stop = trials["start_time"], trials["stop_time"]
    names = {}
    for name, column in trials.select_dtypes("floating").items():
        # Times are on the recording's clock; durations, such as a reaction time, are not.
        slack = (stop - start).median()
        during = column.between(start - slack, stop + slack)[column.notna()]
        if name in ("start_time", "stop_time") or (len(trials) > 3 and during.mean() > 0.8):
            names[name] = (
                name.removesuffix("_times").removesuffix("_time").removesuffix("_s") + "_s"
            )
    trials = trials.drop(columns="id").rename(
        columns=lambda name: names.get(name, name + "_" * name.endswith("_s"))
    )
    return trials.loc[:, ~trials.columns.duplicated()].drop(columns="session", errors="ignore")


def _epochs(file: Hdf5File) -> dict[str, Floats]:
    """The epochs by their tags, and every other table of intervals by its name."""
    epochs: dict[str, list[Floats]] = {}
    for name, table in file.children(file.get(file.root, "intervals")):
        starts, stops = file.get(table, "start_time"), file.get(table, "stop_time")
        if name == "trials" or starts is None or stops is None:
            continue
        spans = np.column_stack([starts[:], stops[:]])
        tags = _tags(file, table)
        # A tag that every row has, such as "stimulus_time_interval", says less than the name.
        is_uniform = name != "epochs" and len(set(map(tuple, tags or ()))) == 1
        if not tags or is_uniform or name == _INVALID:
            tags = [[name]] * len(spans)
        for span, own in zip(spans, tags, strict=True):
            for tag in own or [name]:
                epochs.setdefault(tag or name, []).append(span)
    return {name: np.array(spans) for name, spans in epochs.items()}


def _tags(file: Hdf5File, table: Any) -> list[list[str]] | None:
    """Each interval's names, unless they merely number the intervals."""
    for column in ("tags", "label", "state"):
        tags = [list(map(as_text, own)) for own in _ragged(file, table, column) or []]
        names = {tag for own in tags for tag in own}
        if 0 < len(names) <= _MOST_EPOCH_NAMES and not all(map(str.isdecimal, names)):
            return tags
    return None


FORMAT = Format("nwb", "NWB", ending_in(".nwb"), each_file, read_nwb)
