"""A table of labels with a row per subject or per session, such as each animal's genotype."""

import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted, joined, listed
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.labels import label_table
from dashboard.readers.tables.opening import TABLE_SUFFIXES, TEXT_SUFFIXES, open_tables
from dashboard.recording.contents import with_standard_labels

_GROUPS = ("session", "subject")
_OTHER_TABLES = ("unit", "time", "tau", "trial", "start", "stop")
_LARGEST_BYTES, _MOST_COLUMNS = 200_000, 60
_HEAD_BYTES = 2000
_NAMES_A_GROUP = re.compile(rb"subject|anim|mouse|rat|monkey|pati|partic|session|recording", re.I)


def names_groups(table: Table) -> bool:
    return not table.find("unit") and any(map(table.find, _GROUPS))


def is_group_table(path: Path, encoding: str | None = None) -> bool:
    """Told by what it holds, since a file called mice.csv may as well hold their spikes."""
    suffix = path.suffix.casefold()
    with suppress(Exception):  # Whatever is wrong with the file, its reader will say.
        if suffix not in TABLE_SUFFIXES or path.stat().st_size > _LARGEST_BYTES:
            return False
        if suffix in TEXT_SUFFIXES:
            with path.open("rb") as file:
                if not _NAMES_A_GROUP.search(file.read(_HEAD_BYTES).replace(b"\0", b"")):
                    return False
        (table,) = (opened() for opened in open_tables(path, encoding).values())
        if not (names_groups(table) and 1 < len(table.columns) <= _MOST_COLUMNS):
            return False
        if any(map(table.find, _OTHER_TABLES)) or any("spike" in c.lower() for c in table.columns):
            return False
        keys = table.cells()[list(filter(None, map(table.find, _GROUPS)))]
        return len(keys.drop_duplicates()) > len(keys) / 2
    return False


def with_group_labels(neurons: pd.DataFrame, table: Table, notes: list[str]) -> pd.DataFrame:
    """Each neuron takes its row's labels. A note says what matched."""
    rows = label_table(table, table.cells()).drop_duplicates()
    if rows.empty:
        raise UserError(f"{table.name}: it has a header but no rows. Export or copy it again.")
    key = _key(neurons, rows, table.name)
    rows = rows[rows[list(key)].ne("").all(axis=1)]
    noun = next(iter(key.values()))
    listed_as, wanted = _names(rows[list(key)]), _names(neurons[list(key.values())])
    if (repeated := listed_as.duplicated()).any():
        raise UserError(
            f"{table.name}, line {repeated.idxmax()}: the {noun} {listed_as[repeated].iloc[0]} "
            "is listed twice, with other labels. Keep one row for each."
        )
    labels = rows.drop(columns=[name for name in key.values() if name in rows and name in key])
    if "session" in labels:  # Times belong to the session, so no table can rename it.
        labels = labels.rename(columns={"session": "source_session"})
    if labels.columns.empty:
        raise UserError(f"{table.name}: it names {noun}s but gives no labels. Add a column.")
    given = labels.set_axis(listed_as).reindex(wanted).set_axis(neurons.index)
    found = wanted.isin(listed_as)
    lacking, spare = wanted[~found].replace("", "unnamed"), listed_as[~listed_as.isin(wanted)]
    notes.append(
        f"{table.name} gave {joined(labels)} to {found.sum():,} of {counted(len(found), 'neuron')}"
        f", matching {wanted[found].nunique():,} of {counted(wanted.nunique(), noun)}."
        + f" It has no row for {listed(lacking.unique(), 5)}." * bool(len(lacking))
        + f" It also lists {listed(spare, 5)}, with no recording." * bool(len(spare))
    )
    return with_standard_labels(with_given(neurons, given))


def says_what_matched(note: str) -> bool:
    return bool(re.search(r" neurons?, matching [\d,]+ of ", note))


def with_given(neurons: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """An empty cell leaves the label that the neuron had."""
    labelled = neurons.copy()
    for name, column in given.items():
        keeps_old = name in labelled and labelled[name].dtype.kind == column.dtype.kind
        is_given = column.notna() & column.ne("")
        labelled[name] = column.where(is_given, labelled[name]) if keeps_old else column
    return labelled


def _key(neurons: pd.DataFrame, rows: pd.DataFrame, source: str) -> dict[str, str]:
    """The table's columns that find neurons, each with the neurons' column that it is held to."""
    sessions_repeat = "session" in rows and bool(rows["session"].duplicated().any())
    keys = [{"session": "session", "subject": "subject"}] * sessions_repeat
    keys += [{name: name} for name in _GROUPS]
    if not neurons["subject"].any():  # A file for each animal makes a session of each.
        keys.append({"subject": "session"})
    for key in (key for key in keys if key.keys() <= {*rows}):
        wanted = _names(neurons[list(key.values())])
        if wanted[wanted != ""].isin(_names(rows[list(key)])).any():
            return key
    name = next(name for name in reversed(_GROUPS) if name in rows)
    if known := listed(filter(None, neurons[name].unique()), 3):
        cure = f"the neurons' are {known}. Use the same names in both"
    elif sessions := listed(filter(None, neurons["session"].unique()), 3):
        cure = f"the neurons have none. Add a 'session' column that names theirs: {sessions}"
    else:
        cure = (
            "the neurons have none. Read the files as one dataset (--name), in which each is a "
            "session, or give the subject (--subject)"
        )
    raise UserError(f"{source}: its {name}s are {listed(rows[name].unique(), 3)}, but {cure}.")


def _names(keys: pd.DataFrame) -> pd.Series:
    first, *rest = (column for _, column in keys.items())
    return first.str.cat(rest, sep="/") if rest else first
