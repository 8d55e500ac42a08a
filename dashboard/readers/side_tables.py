"""The tables that go with spikes: labels for the units, trials, epochs and observed intervals."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted, listed
from dashboard.readers.group_labels import names_groups, with_given, with_group_labels
from dashboard.readers.repairs.time_units import UNITS_PER_SECOND
from dashboard.readers.repairs.trial_times import with_finite_times
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.headers import plays, time_unit_of, words_of
from dashboard.readers.tables.labels import label_table, tidy_ids
from dashboard.readers.tables.numbers import is_numeric
from dashboard.recording import intervals
from dashboard.recording.contents import Recording, with_standard_labels
from dashboard.recording.label_text import plain_labels
from dashboard.recording.maps import AnyContents, InputMaps
from dashboard.recording.spikes import Floats, SpikeFile, offsets_of
from dashboard.recording.timeline import Timeline, epoch_table, observed_table

SIDE_TABLES = ("units", "observed", "trials", "epochs")

ContentsT = TypeVar("ContentsT", bound=AnyContents)

_OR_BY_GROUP = "the animals 'subject', or that of the sessions 'session', or that of the units"
_EVENT_WORDS = re.compile(r"(on|off|onsets?|offsets?|start|stop|end|times?|timestamps?)$")


def with_side_table(
    contents: ContentsT, kind: str, table: Table, *, add_neurons: bool = True
) -> ContentsT:
    """`kind` is one of `SIDE_TABLES`. Firing rates are left for the caller to bring up to date."""
    notes = list(contents.notes)
    if kind == "units":
        label = with_group_labels if names_groups(table) else _with_unit_labels
        neurons = label(contents.neurons, table, notes)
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
    timeline = _TIMED_READERS[kind](_TimedTable(table, contents, notes))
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
    if (repeated := units.duplicated(key)).any():
        raise UserError(
            f"{table.name}, line {repeated.idxmax()}: unit "
            f"{_examples(units[repeated][:1], key)} is "
            "listed twice. Keep one row per unit, or give both the spikes and this table a "
            "'session' column."
        )
    if key == ["unit"] and neurons["unit"].duplicated().any():
        raise UserError(
            f"{table.name}: it has no 'session' column, but the dataset uses the same unit names "
            "more than once. Add the column, so that each label reaches the right neuron."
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

    if "session" in units and key == ["unit"]:
        units = units.rename(columns={"session": "source_session"})  # Times belong to the session.
    given = units.drop(columns=key).reindex(wanted).reset_index(drop=True)
    labelled = with_given(neurons, given)
    silent = units[~units.index.isin(wanted)]
    if "session" not in silent and labelled["session"].nunique() == 1:
        silent = silent.assign(session=labelled["session"].iloc[0])
    return with_standard_labels(pd.concat([labelled, silent]) if len(silent) else labelled)


def _examples(rows: pd.DataFrame, key: list[str]) -> str:
    return listed(("/".join(values) for values in rows[key].to_numpy()), 3) or "no units"


class _TimedTable:
    """A table whose rows are moments or intervals in a recording's sessions."""

    def __init__(self, table: Table, recording: Recording, notes: list[str]) -> None:
        self.table, self.cells, self.timeline, self.notes = (
            table,
            table.cells(),
            recording.timeline,
            notes,
        )
        self.sessions = self._sessions(recording.neurons["session"].unique().tolist())

    def seconds(self, column: str) -> Floats:
        """A column that names no unit is read in the one that puts it within the recording."""
        values, unit = self.table.numbers(self.cells[column]), time_unit_of(column)
        if unit in UNITS_PER_SECOND:
            return values / UNITS_PER_SECOND[unit]
        fitting = [
            u for u, scale in UNITS_PER_SECOND.items() if self.share_inside(values / scale) > 0.8
        ]
        if unit or not fitting:
            raise UserError(
                f"{self.table.name}: the column {column!r} is not on the spikes' clock in s, ms or "
                "us. Convert it to seconds, and end its name with _s."
            )
        if fitting[0] != "s":
            self.notes.append(
                f"{column!r} in {self.table.name} names no unit; only "
                f"{fitting[0]} fits the recording."
            )
        return values / UNITS_PER_SECOND[fitting[0]]

    def share_inside(self, times_s: Floats) -> float:
        spans = {
            session: (ends[0, 0], ends[-1, 1]) for session, ends in self.timeline.sessions.items()
        }
        ends = np.array(
            [spans.get(session, (np.nan, np.nan)) for session in self.sessions]
        ).reshape(-1, 2)
        slack = 0.25 * (ends[:, 1] - ends[:, 0]) + 10
        inside = (times_s >= ends[:, 0] - slack) & (times_s <= ends[:, 1] + slack)
        known = np.isfinite(times_s + slack)
        return float(inside[known].mean()) if known.any() else 1.0

    def spans(self, *, may_be_endless: bool = False) -> Floats:
        columns = [
            self.table.require(end, f"{end}_s", f"each interval's {end}")
            for end in ("start", "stop")
        ]
        spans = np.column_stack([self.seconds(column) for column in columns])
        is_sound = (spans[:, 0] <= spans[:, 1]) & (spans[:, 0] < np.inf) & (spans[:, 1] > -np.inf)
        if not (is_sound := is_sound & (may_be_endless | np.isfinite(spans).all(axis=1))).all():
            raise UserError(
                f"{self.table.name}, line {self.cells.index[~is_sound][0]}: an interval needs a "
                "start and a later stop, both finite. Correct the row."
            )
        self._check_clock(spans, may_be_endless)
        return spans

    def _check_clock(self, spans: Floats, may_be_endless: bool) -> None:
        """One huge stop may stand for "until the end", but several do not."""
        ends = np.where(spans == 0, np.nan, spans).T
        if min(map(self.share_inside, ends)) >= 0.5:
            return
        recorded = np.concatenate([*self.timeline.sessions.values()])
        given = np.unique(ends[np.isfinite(ends)])
        extent = f"the recording, which runs from {recorded.min():,.0f} to {recorded.max():,.0f} s"
        for unit, scale in UNITS_PER_SECOND.items():
            fits = all(self.share_inside(own / scale) == 1 for own in ends)
            if fits and given[-1] / scale > recorded.max() / 2 and len(given) > may_be_endless:
                raise UserError(
                    f"{self.table.name}: its times reach {given[-1]:,.0f} s, far beyond {extent}. "
                    f"They look like {unit}. Give them in seconds, or name the columns "
                    f"start_{unit} and stop_{unit}."
                )
        self.notes.append(
            f"Most intervals in {self.table.name} reach outside {extent}. Check their clock."
        )

    def _sessions(self, known: list[str]) -> pd.Series:
        table, column = self.table, self.table.find("session")
        given = tidy_ids(self.cells[column]) if column else None
        if given is None or (known == [""] and given.nunique() == 1):
            if len(known) > 1:
                raise UserError(
                    f"{table.name}: it has no 'session' column, but the spikes come from "
                    f"{counted(len(known), 'session')}. Add the column."
                )
            return pd.Series(known[0], index=self.cells.index, dtype="str")
        strangers = given[~given.isin(known)]
        if len(given) and len(strangers) == len(given):
            raise UserError(
                f"{table.name}: its sessions ({listed(given.unique(), 3)}) are not those of the "
                f"spikes ({listed(known, 3) or 'unnamed'}). Use the same names in both."
            )
        if len(strangers):
            self.notes.append(
                f"{table.name} has sessions without spikes: {listed(strangers.unique())}."
            )
        return given


def _with_trials(timed: _TimedTable) -> Timeline:
    table, cells = timed.table, timed.cells
    states_units = any(time_unit_of(column) for column in table.columns)
    trials: dict[str, object] = {"session": timed.sessions}
    for column in (name for name in table.columns if name != table.find("session")):
        words, unit = words_of(column), time_unit_of(column)
        looks_timed = not states_units and _EVENT_WORDS.match(words[-1] if words else "")
        if unit and len(words) > 1:
            trials["_".join([*words[:-1], "s"])] = timed.seconds(column)
        elif looks_timed and is_numeric(cells[column], table.decimal):
            stem = words[:-1] if len(words) > 1 and plays(words[-1], "time") else words
            trials["_".join([*stem, "s"])] = timed.seconds(column)
        else:
            trials[column] = table.values(cells[column])
    events = [name for name in trials if name.endswith("_s")]
    if not events:
        raise UserError(
            f"{table.name}: no column holds event times. Its columns are {listed(table.columns)}. "
            "End each event's name with its unit, as in 'stimulus_on_s' or 'stimulus_on_ms'."
        )
    frame = pd.DataFrame(trials, index=cells.index)
    if all(timed.share_inside(frame[name].to_numpy()) < 0.5 for name in events):
        timed.notes.append(
            f"Most trials in {table.name} lie outside the recording. Check their clock."
        )
    return replace(timed.timeline, trials=with_finite_times(frame, table.name, timed.notes, "line"))


def _with_epochs(timed: _TimedTable) -> Timeline:
    column = timed.table.require("name", "name", "each epoch's name")
    names = plain_labels(timed.cells[column]).replace("", "unnamed")
    spans, groups = timed.spans(may_be_endless=True), names.groupby([timed.sessions, names]).indices
    epochs = {key: intervals.merged(spans[rows]) for key, rows in groups.items()}
    return replace(timed.timeline, epochs=epoch_table(epochs))


def _with_observed(timed: _TimedTable) -> Timeline:
    """The table speaks for the sessions that it lists; the others keep their intervals."""
    spans, groups = timed.spans(), timed.sessions.groupby(timed.sessions).indices
    given = observed_table(
        {session: intervals.merged(spans[rows]) for session, rows in groups.items()}
    )
    old = timed.timeline.observed
    timed.notes.append(
        "Observed intervals come from a table; spikes outside them are not analysed."
    )
    observed = pd.concat([old[~old["session"].isin(groups)], given], ignore_index=True)
    return replace(timed.timeline, observed=observed)


_TIMED_READERS: dict[str, Callable[[_TimedTable], Timeline]] = {
    "trials": _with_trials,
    "epochs": _with_epochs,
    "observed": _with_observed,
}
