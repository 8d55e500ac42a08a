"""Work out what a table holds and which column is which, and read it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import listed, shortened
from dashboard.readers.layouts import shapes
from dashboard.readers.layouts.fit_rows import read_fit_rows
from dashboard.readers.layouts.rasters import read_binned_trains, read_trial_rasters
from dashboard.readers.layouts.spike_rows import read_spike_rows
from dashboard.readers.layouts.wide import (
    neuron_columns,
    read_neuron_columns,
    read_neuron_rows,
    train_columns,
)
from dashboard.readers.options import COLUMN, NO_COLUMN, Layout
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import NoSpikesError, QuestionError, Reading
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.headers import stem_of
from dashboard.recording.contents import FitTable

LAYOUT_TITLES: dict[Layout, str] = {
    "spike-rows": "A row per spike",
    "neuron-columns": "A column per neuron",
    "neuron-rows": "A row per neuron",
    "one-neuron": "One neuron's spike times",
    "trials": "One neuron, a row per trial",
    "binned": "Counts, neurons by time bins",
    "fits": "Finished fits",
}
ROLE_TITLES = {
    "time": "Time column",
    "tau": "Timescale column",
    "unit": "Unit column",
    "r2": "R² column",
    "latency": "Latency column",
    "n_spikes": "Spike count column",
    "rate": "Rate column",
    "channel": "Channel column",
    "trial": "Trial column",
    "session": "Session column",
    "subject": "Subject column",
    "species": "Species column",
    "area": "Area column",
}
_LABEL_ROLES = ("session", "subject", "species", "area")
_ROLES: dict[Layout, Sequence[str]] = {
    "spike-rows": ("time", "unit", "channel", "trial", *_LABEL_ROLES),
    "one-neuron": ("time",),
    "fits": ("tau", "unit", "r2", "latency", "n_spikes", "rate", *_LABEL_ROLES),
}


def read_table(
    table: Table, reading: Reading, likely: Layout | None = None
) -> RawSpikes | FitTable:
    likely = likely or likely_layout(table, reading)
    layout = reading.choose("layout", "Layout", LAYOUT_TITLES, likely or "spike-rows", table.name)
    if layout == "trials" and not reading.options.layout:
        raise raster_question(table.name, (len(table.sample), len(table.columns)))
    _choose_columns(table, _ROLES.get(layout, ()), reading)
    match layout:
        case "fits":
            if not table.find("tau"):
                raise QuestionError(
                    _missing(table, "tau_ms", "the timescales", "--column tau=NAME")
                )
            return read_fit_rows(table, reading.options)
        case "neuron-columns":
            return read_neuron_columns(table, neuron_columns(table), reading)
        case "neuron-rows":
            return read_neuron_rows(table, reading)
        case "one-neuron":
            raw = read_neuron_columns(
                table, [table.find("time") or neuron_columns(table)[0]], reading
            )
            raw.neurons["unit"], raw.is_nameless_neuron = "1", True
            return raw
        case "trials" | "binned":
            chunks = (chunk for chunk, _ in table.chunks([], table.columns))
            matrix = np.concatenate([np.column_stack(chunk.columns) for chunk in chunks])
            return read_counts(table.name, matrix, layout)
    _settle_time_and_unit(table, reading)
    return read_spike_rows(table, reading)


def read_counts(source: str, matrix: object, layout: Layout) -> RawSpikes:
    if layout == "binned":
        return read_binned_trains(source, matrix)
    raw = read_trial_rasters(source, ["1"], [matrix])
    raw.is_nameless_neuron = True
    return raw


def raster_question(source: str, shape: tuple[int, ...]) -> QuestionError:
    return QuestionError(
        f"{source}: it holds spike counts in time bins. Is each row a trial of one neuron "
        "(--layout trials), or a neuron (--layout binned)?",
        {"layout": "binned" if max(shape) > 20_000 else "trials"},
    )


def likely_layout(table: Table, reading: Reading) -> Layout | None:
    named = set(reading.options.columns)
    for role in ("time", "unit", "tau"):
        try:
            named |= {role} if table.find(role) else set()
        except UserError:
            named.add(role)  # Named twice; the user is asked once the layout is known.
    if "tau" in named and ("time" not in named or "tau" in reading.options.columns):
        return "fits"
    if named >= {"time", "unit"} or reading.options.columns.keys() & {"time", "unit"}:
        return "spike-rows"
    if {"start", "stop"} <= set(map(stem_of, table.columns[:2])):
        return None  # Intervals rise like two neurons.
    numbers = table.sample_numbers()[:, pd.Index(table.columns).isin(neuron_columns(table))]
    if numbers.shape[1] == 1:
        is_enough = len(numbers) >= min(len(table.columns), 2)
        is_times = is_enough and np.isfinite(numbers[0, 0]) and "unit" not in named
        return "one-neuron" if "time" in named or is_times else None
    if "time" in named:
        return "spike-rows"
    if not table.has_header and shapes.is_raster(numbers):
        return "trials"
    is_text = np.isinf(numbers)
    if is_text[:, 1:].any():
        return None
    by_column = "unit" not in named and not is_text.any() and shapes.all_rise(numbers.T)
    by_row = numbers.shape[1] > 3 and shapes.all_rise(numbers[:, int("unit" in named) :])
    if by_row and not (by_column and (table.has_header or len(numbers) >= numbers.shape[1])):
        return "neuron-rows"
    return "neuron-columns" if by_column else None


def _choose_columns(table: Table, roles: Sequence[str], reading: Reading) -> None:
    """Apply the user's choices, and record every role's column for the preview."""
    given = {role: _column_meant(table, name) for role, name in reading.options.columns.items()}
    table.chosen = {
        **table.chosen,
        **{r: n if n in table.columns else None for r, n in given.items()},
    }
    used = [name for name in table.chosen.values() if name]
    problems = [
        f"{table.name}: it has no column {shortened(name)!r}. Choose from: {listed(table.columns)}."
        for role, name in given.items()
        if role in roles and name not in (*table.columns, NO_COLUMN)
    ]
    if len(set(used)) < len(used):
        problems.append(f"{table.name}: one column was chosen for two roles. Change one of them.")
    choices = {NO_COLUMN: "(none)"} | {name: name for name in table.columns}
    for role in roles:
        try:
            found = table.find(role)
        except UserError as error:
            found = None
            problems.append(f"{error} Or choose it (--column {role}=NAME).")
        reading.offer(COLUMN + role, ROLE_TITLES[role], choices, found)
    if problems:
        raise QuestionError(problems[0])


def _column_meant(table: Table, answer: str) -> str:
    """A column may be given by its name in any letter case, or by its number."""
    if answer in table.columns:
        return answer
    if answer.isdecimal() and 1 <= int(answer) <= len(table.columns):
        return table.columns[int(answer) - 1]
    alike = [name for name in table.columns if name.casefold() == answer.casefold()]
    alike += [name for name in table.columns if stem_of(name) == answer.casefold()]
    return next(iter(alike), answer)


def _settle_time_and_unit(table: Table, reading: Reading) -> None:
    """Where the headers do not say, offer the likeliest columns; take them only if plain."""
    found = {role: table.find(role) for role in ("time", "unit")}
    if all(found.values()):
        return
    numbers = dict(zip(table.columns, table.sample_numbers().T, strict=True))
    free = [name for name in train_columns(table) if name not in found.values()]
    times = [
        c for c in free if np.isfinite(numbers[c]).any() and shapes.rises_like_spikes(numbers[c])
    ]
    units = [
        c for c in free if c not in times and len(numbers[c]) and shapes.names_units(numbers[c])
    ]
    likely = {
        "time": found["time"] or next(iter(times), None),
        "unit": found["unit"] or next(iter(units), None) or table.find("channel"),
    }
    if not table.has_header and len(table.columns) == 2 and all(likely.values()):
        table.chosen = {**table.chosen, **likely}
        for role, column in likely.items():
            reading.findings.decisions[COLUMN + role].value = column
        return

    if not table.has_header:
        message = (
            f"{table.name}: its {len(table.columns)} columns have no names. Choose the time and "
            "the unit column (--time-column, --unit-column)."
        )
        if len(units) > 1:
            message += " If units are numbered by channel, choose that too (--column channel=N)."
    elif found["time"]:
        message = _missing(table, "unit", "each spike's neuron", "--unit-column")
        message += " If all spikes are one neuron's, choose that layout (--layout one-neuron)."
    else:
        message = _missing(table, "time_s", "the spike times", "--time-column")
        message += " If these are finished fits, choose that layout (--layout fits)."
    if all(likely.values()):
        message += f" Likely: times in {likely['time']!r}, units in {likely['unit']!r}."
        raise QuestionError(message, {COLUMN + role: name for role, name in likely.items() if name})
    raise (QuestionError if found["time"] else NoSpikesError)(message)


def _missing(table: Table, name: str, meaning: str, flag: str) -> str:
    return (
        f"{table.name}: there is no {name!r} column. Its columns are {listed(table.columns)}. "
        f"Choose the column that holds {meaning} ({flag})."
    )
