"""The tables that go with spikes: labels for the units, trials, epochs and observed intervals."""

from dataclasses import replace
from typing import TypeVar

import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted, listed
from dashboard.readers.group_labels import names_groups, with_given, with_group_labels
from dashboard.readers.placement import (
    Placement,
    needs_placing,
    other_sessions_error,
    placed,
    renamed_subjects,
    with_sessions_apart,
)
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.labels import label_table
from dashboard.readers.timed_tables import timeline_with
from dashboard.recording.contents import IDENTITY, Recording, with_standard_labels
from dashboard.recording.label_text import plain_labels
from dashboard.recording.maps import AnyContents, InputMaps
from dashboard.recording.spikes import SpikeFile, offsets_of

SIDE_TABLES = ("units", "observed", "trials", "epochs")

ContentsT = TypeVar("ContentsT", bound=AnyContents)

_OR_BY_GROUP = "the animals 'subject', or that of the sessions 'session', or that of the units"


def with_side_table(
    contents: ContentsT, kind: str, table: Table, *, add_neurons: bool = True
) -> ContentsT:
    """`kind` is one of `SIDE_TABLES`. Firing rates are left for the caller to bring up to date."""
    notes = list(contents.notes)
    if kind == "units":
        label = with_group_labels if names_groups(table) else _with_unit_labels
        neurons = label(contents.neurons, table, notes)
        notes += renamed_subjects(contents.neurons, neurons, table.name)
        n_added = len(neurons) - len(contents.neurons)
        if isinstance(contents, Recording) and add_neurons:
            offsets = offsets_of([*contents.spikes.counts, *[0] * n_added])
            contents = replace(contents, spikes=SpikeFile(contents.spikes.path, offsets))
        elif n_added:
            neurons = neurons[: len(contents.neurons)]
            notes.append(f"{table.name} lists {counted(n_added, 'unit')} that the dataset lacks.")
        return replace(contents, neurons=neurons, notes=(*notes, *table.notes))
    if not isinstance(contents, Recording):
        held = "a dataset of maps" if isinstance(contents, InputMaps) else "a table of fits"
        raise UserError(f"{table.name}: {held} has no times, so it cannot take {kind}.")
    timeline = timeline_with(contents, kind, table, notes)
    return replace(contents, timeline=timeline, notes=(*notes, *table.notes))


def _with_unit_labels(neurons: pd.DataFrame, table: Table, notes: list[str]) -> pd.DataFrame:
    """Add the table's labels to `neurons`, then a row for each unit that only the table has."""
    cells = table.cells()
    nameless = plain_labels(cells[table.require("unit", "unit", _OR_BY_GROUP)]) == ""
    if nameless.any():
        notes.append(
            f"Left out {counted(int(nameless.sum()), 'row')} of {table.name} without a unit "
            f"(line {listed(cells.index[nameless], 5)})."
        )
    units = label_table(table, cells[~nameless])
    key = ["session", "unit"] if "session" in units and neurons["session"].any() else ["unit"]
    origins, apart = neurons, with_sessions_apart(neurons)
    if needs_placing(neurons, units, key) and (placement := placed(apart, table, cells[~nameless])):
        units = _own_units(apart, units, placement, table.name, notes)
        origins, key = apart, list(IDENTITY)
    if (repeated := units.duplicated(key)).any():
        raise UserError(
            f"{table.name}, line {repeated.idxmax()}: unit "
            f"{_examples(units[repeated][:1], key)} is "
            "listed twice. Keep one row per unit, or give both the spikes and this table a "
            "'session' column."
            + " Several animals' files can be read as one dataset (--name)."
            * ("subject" in units)
        )
    if key == ["unit"] and neurons["unit"].duplicated().any():
        raise UserError(
            f"{table.name}: it has no 'session' column, but the dataset uses the same unit names "
            "more than once. Add the column, so that each label reaches the right neuron."
        )

    units = units.set_index(key, drop=False)
    wanted = origins.set_index(key).index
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

    if "session" in units and key == ["unit"]:
        units = units.rename(columns={"session": "source_session"})  # Times belong to the session.
    given = units.drop(columns=key).reindex(wanted).reset_index(drop=True)
    labelled = with_given(neurons, given)
    silent = units[~units.index.isin(wanted) & (origins is neurons)]
    n_subjects = given.get("subject", pd.Series()).nunique()
    if n_subjects > 1 == neurons["session"].nunique() and not (
        found.all() or neurons["subject"].any()
    ):
        notes.append(
            f"{table.name} gave one session's units to {n_subjects:,} subjects. If it lists "
            "several recordings' units, read those as one dataset (--name)."
        )
    if "session" not in silent and labelled["session"].nunique() == 1:
        silent = silent.assign(session=labelled["session"].iloc[0])
    return with_standard_labels(pd.concat([labelled, silent]) if len(silent) else labelled)


def _own_units(
    neurons: pd.DataFrame, units: pd.DataFrame, placement: Placement, source: str, notes: list[str]
) -> pd.DataFrame:
    """The rows of this dataset's animals, each in its session."""
    units = placement.with_sessions(units)
    others = units["session"][~units["session"].isin(neurons["session"])]
    if len(others) == len(units):
        raise other_sessions_error(
            source, listed(others.unique(), 3), listed(neurons["session"].unique(), 3)
        )
    if len(others):
        notes.append(f"{source} also lists {listed(others.unique(), 5)}, not in this dataset.")
    has_spikes = units.set_index(list(IDENTITY)).index.isin(neurons.set_index(list(IDENTITY)).index)
    is_sure = ~units.index.duplicated(keep=False) & ~units.index.isin(others.index)
    units = units[has_spikes | is_sure]
    if (is_shared := units.index.duplicated(keep=False)).any():
        raise UserError(
            f"{source}, line {units.index[is_shared][0]}: it could be "
            f"{_examples(units[is_shared][:2], list(IDENTITY)).replace(', ', ' or ')}. Name each "
            "row's session, in full, in a 'session' column."
        )
    return units


def _examples(rows: pd.DataFrame, key: list[str]) -> str:
    return listed(("/".join(own).lstrip("/") for own in rows[key].to_numpy()), 3) or "no units"
