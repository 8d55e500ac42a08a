"""The tables that go with spikes: labels for the units, and trials."""

import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted, listed
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.headers import time_unit_of, words_of
from dashboard.readers.tables.labels import label_table, tidy_ids
from dashboard.recording.contents import with_standard_labels

_SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


def with_unit_labels(neurons: pd.DataFrame, table: Table, notes: list[str]) -> pd.DataFrame:
    """Add the table's labels to `neurons`, then a row for each unit that only the table has."""
    table.require("unit", "unit", "the units' names")
    units = label_table(table, table.cells())
    notes += table.notes
    key = ["session", "unit"] if "session" in units and neurons["session"].any() else ["unit"]
    _refuse_repeats(units, key, table.name)
    if key == ["unit"] and neurons["unit"].duplicated().any():
        raise UserError(
            f"{table.name}: it has no 'session' column, but the spikes use the same unit names in "
            "several sessions. Add the column, so that each label reaches the right neuron."
        )

    units = units.set_index(key, drop=False)
    wanted = neurons.set_index(key).index
    found = wanted.isin(units.index)
    if not found.any():
        raise UserError(
            f"{table.name}: none of its units has spikes. It lists {_examples(units, key)}, while "
            f"the spikes have {_examples(neurons, key)}. Use the same names in both."
        )
    if not found.all():
        notes.append(
            f"{table.name} has no row for {counted(int((~found).sum()), 'unit')} with spikes: "
            f"{_examples(neurons[~found], key)}."
        )

    labelled = neurons.copy()
    for name, given in units.drop(columns=key).reindex(wanted).reset_index(drop=True).items():
        stated = given.notna() & given.ne("")
        labelled[name] = given.where(stated, labelled[name]) if name in labelled else given
    silent = units[~units.index.isin(wanted)]
    if "session" not in silent and labelled["session"].nunique() == 1:
        silent = silent.assign(session=labelled["session"].iloc[0])
    return with_standard_labels(pd.concat([labelled, silent]) if len(silent) else labelled)


def read_trials(table: Table, sessions: list[str], notes: list[str]) -> pd.DataFrame:
    """`session`, a column in seconds for each event, and the task variables."""
    cells = table.cells()
    notes += table.notes
    session_column = table.find("session")
    trials = {"session": _trial_sessions(table, cells, session_column, sessions, notes)}
    for column in table.columns:
        words = words_of(column)
        if len(words) > 1 and (scale := _SECONDS_PER_UNIT.get(time_unit_of(column) or "")):
            trials["_".join([*words[:-1], "s"])] = table.numbers(cells[column]) * scale
        elif column != session_column:
            trials[column] = table.values(cells[column])
    if not any(name.endswith("_s") for name in trials):
        raise UserError(
            f"{table.name}: no column holds event times. Its columns are {listed(table.columns)}. "
            "End each event's name with its unit, as in 'stimulus_on_s' or 'stimulus_on_ms'."
        )
    return pd.DataFrame(trials, index=cells.index).reset_index(drop=True)


def _trial_sessions(
    table: Table, cells: pd.DataFrame, column: str | None, sessions: list[str], notes: list[str]
) -> pd.Series:
    given = tidy_ids(cells[column]) if column else None
    if given is None or (sessions == [""] and given.nunique() == 1):
        if len(sessions) > 1:
            raise UserError(
                f"{table.name}: it has no 'session' column, but the spikes come from "
                f"{counted(len(sessions), 'session')}. Add the column."
            )
        return pd.Series(sessions[0], index=cells.index, dtype="str")
    strangers = given[~given.isin(sessions)]
    if len(given) and len(strangers) == len(given):
        raise UserError(
            f"{table.name}: its sessions ({listed(given.unique(), 3)}) are not those of the spikes "
            f"({listed(sessions, 3) or 'unnamed'}). Use the same names in both."
        )
    if len(strangers):
        notes.append(f"{table.name} has sessions without spikes: {listed(strangers.unique())}.")
    return given


def _refuse_repeats(units: pd.DataFrame, key: list[str], source: str) -> None:
    repeated = units.duplicated(key)
    if repeated.any():
        raise UserError(
            f"{source}, line {repeated.idxmax()}: unit {_examples(units[repeated][:1], key)} is "
            "listed twice. Keep one row per unit, or give both the spikes and this table a "
            "'session' column."
        )


def _examples(rows: pd.DataFrame, key: list[str]) -> str:
    return listed(("/".join(values) for values in rows[key].to_numpy()), 3) or "no units"
