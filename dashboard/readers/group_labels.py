"""A table of labels with a row per subject or per session, such as each animal's genotype."""

import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted, joined, listed
from dashboard.readers.placement import needs_placing, placed, with_sessions_apart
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
    key, rows, wanted = _keyed_rows(neurons, table)
    rows = rows[rows[key] != ""].drop_duplicates()
    listed_as, sessions = rows[key], neurons["session"].unique()
    if (repeated := listed_as.duplicated()).any():
        by_session = f", or name the sessions in a 'session' column: {listed(sessions, 3)}"
        raise UserError(
            f"{table.name}, line {repeated.idxmax()}: the {key} {listed_as[repeated].iloc[0]} "
            "is listed twice, with other labels. Keep one row for each"
            f"{by_session * (key == 'subject' and len(sessions) > 1)}."
        )
    # Times belong to the session, so no table can rename it.
    labels = rows.drop(columns=key).rename(columns={"session": "source_session"})
    if labels.columns.empty:
        raise UserError(f"{table.name}: it names {key}s but gives no labels. Add a column.")
    given = labels.set_axis(listed_as).reindex(wanted).set_axis(neurons.index)
    found = wanted.isin(listed_as)
    lacking, spare = wanted[~found].replace("", "unnamed"), listed_as[~listed_as.isin(wanted)]
    notes.append(
        f"{table.name} gave {joined(labels)} to {found.sum():,} of {counted(len(found), 'neuron')}"
        f", matching {wanted[found].nunique():,} of {counted(wanted.nunique(), key)}."
        + f" It has no row for {listed(lacking.unique(), 5)}." * bool(len(lacking))
        + f" It also lists {listed(spare, 5)}, with no recording." * bool(len(spare))
        + " Its sessions are not the neurons', so each row holds for the whole subject."
        * ("source_session" in labels and len(sessions) > 1)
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


def _keyed_rows(neurons: pd.DataFrame, table: Table) -> tuple[str, pd.DataFrame, pd.Series]:
    """Whether "session" or "subject" finds the neurons, the rows, and each neuron's value."""
    rows = label_table(table, cells := table.cells())
    if rows.empty:
        raise UserError(f"{table.name}: it has a header but no rows. Export or copy it again.")
    apart = with_sessions_apart(neurons)
    if needs_placing(neurons, rows, ["session"]):
        is_own_naming = "session" not in rows or not rows["session"].isin(neurons["session"]).any()
        if found := placed(apart, table, cells, by_animal_will_do=is_own_naming):
            if found.session_column or not neurons["subject"].any():
                return "session", found.with_sessions(rows), apart["session"]
            return "subject", rows, neurons["subject"]
    if "session" in rows and neurons["session"].replace("", None).isin(rows["session"]).any():
        return "session", rows, neurons["session"]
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
    raise UserError(f"{table.name}: its {name}s are {listed(rows[name].unique(), 3)}, but {cure}.")
