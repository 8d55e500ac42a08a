"""Read the spikes among a file's variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted, listed
from dashboard.readers.layouts import shapes
from dashboard.readers.layouts.rasters import read_trial_rasters
from dashboard.readers.layouts.tabular import (
    LAYOUT_TITLES,
    raster_question,
    read_counts,
    read_table,
)
from dashboard.readers.layouts.trial_trains import FEWEST_TRIALS, are_short, as_neurons_or_trials
from dashboard.readers.layouts.variables import (
    TRANSPOSED,
    Leaf,
    Variable,
    find_variables,
    is_vector,
)
from dashboard.readers.limits import check_neuron_count
from dashboard.readers.options import Layout
from dashboard.readers.raw import RawSpikes, distinct_units
from dashboard.readers.reading import NoSpikesError, QuestionError, Reading
from dashboard.readers.tables.columnar import ArrayTable
from dashboard.readers.tables.headers import plays, time_unit_of, words_of
from dashboard.readers.tables.labels import STANDARD_ROLES
from dashboard.recording.contents import FitTable

_RATE_NAMES = {"fs", "sr", "samplerate", "samplingrate", "samplingfrequency", "samplefreq"}
_NESTINGS = {
    "one-neuron": "Each innermost cell is a neuron",
    "trials": "Each innermost cell is a trial",
}


def read_variables(source: str, tree: Mapping[str, Any], reading: Reading) -> RawSpikes | FitTable:
    variable = _choose_variable(source, tree, reading)
    name = source if len(tree) == 1 and variable.path in source else f"{source}, {variable.path}"
    array = variable.leaves[0].array
    found: RawSpikes | FitTable
    match variable.kind:
        case "trains":
            found = _read_trains(name, variable, reading)
        case "rasters":
            found = _read_rasters(name, variable, reading)
        case "records":
            found = read_table(
                ArrayTable(name, {f: array[f].ravel() for f in array.dtype.names}), reading
            )
        case "labelled":
            parts = [leaf.array.ravel() for leaf in variable.leaves]
            times = np.concatenate(parts) if len(parts) > 1 else parts[0]
            table = ArrayTable(name, {variable.field_name: times, **variable.companions})
            table.chosen = {"time": variable.field_name}
            found = read_table(table, reading, "spike-rows")
        case _:
            found = _read_matrix(name, variable, reading)
    if isinstance(found, RawSpikes):
        found.time_unit = found.time_unit or time_unit_of(variable.field_name)
        found.sampling_rate_hz = _stated_rate({**tree, **variable.leaves[0].owner})
    return found


def scalar_text(value: Any) -> str | None:
    """A label's value, if it is one piece of text or one number."""
    if isinstance(value, list) and len(value) == 1:
        return scalar_text(value[0])
    if isinstance(value, np.ndarray) and value.size == 1 and not value.dtype.names:
        value = value.item()
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, int | float) and value == value:
        return str(int(value)) if float(value).is_integer() else str(value)
    return None


def labels_of(value: Any, n_items: int) -> list[str] | None:
    """A label for each of `n_items`, if the value has exactly that many."""
    if isinstance(value, np.ndarray) and is_vector(value) and value.size == n_items:
        value = value.ravel().tolist()
    if isinstance(value, list) and len(value) == n_items:
        return [scalar_text(item) or "" for item in value]
    return [value.strip()] if isinstance(value, str) and n_items == 1 else None


def _choose_variable(source: str, tree: Mapping[str, Any], reading: Reading) -> Variable:
    plausible, others = find_variables(tree)
    variables = {variable.path: variable for variable in (*plausible, *others)}
    if not variables:
        raise NoSpikesError(
            f"{source}: it has no array of numbers that could be spike times. Tables and objects "
            "cannot be read: save the times as a cell array or a matrix."
        )
    answer = reading.options.variable or ""
    # "spikes" is enough for "spikes{}.time", if nothing else under it looks like spikes.
    under = [
        v.path
        for v in plausible or others
        if v.path.replace("{}", "").startswith(answer.replace("{}", "") + ".")
        or v.path.replace("{}", "") == answer
    ]
    if answer and answer not in variables and len(under) == 1:
        reading.offer("variable", "Variable", {path: path for path in variables}, under[0])
        return variables[under[0]]
    sole = plausible if plausible else list(variables.values()) * (len(tree) == 1)
    path = reading.choose(
        "variable", "Variable", list(variables), sole[0].path if len(sole) == 1 else None, source
    )
    if path:
        return variables[path]
    if plausible:
        raise QuestionError(
            f"{source}: several variables could hold the spikes: "
            f"{listed(variable.path for variable in plausible)}. Choose one (--variable).",
            {"variable": plausible[0].path},
        )
    raise NoSpikesError(
        f"{source}: none of its variables ({listed(variables)}) looks like spike times. "
        "If one is, choose it (--variable)."
    )


def _read_trains(source: str, variable: Variable, reading: Reading) -> RawSpikes:
    leaves, notes = variable.leaves, []
    check_neuron_count(len(leaves), source)
    # Levels with a single cell are only wrapping.
    levels = [i for i in range(len(leaves[0].place)) if len({leaf.place[i] for leaf in leaves}) > 1]
    if not levels:
        return RawSpikes.of(source, ["1"], [leaves[0].array], is_nameless_neuron=True)
    if _holds_trials(source, variable, levels, reading):
        return _read_trial_cells(source, leaves, levels)
    if len(levels) > 1 and (n_empty := sum(not leaf.array.size for leaf in leaves)):
        leaves = [leaf for leaf in leaves if leaf.array.size]
        notes.append(
            f"Passed over {counted(n_empty, 'empty cell')}: in nested cells they are not neurons."
        )
    labels = {"unit": [_name(leaf, levels) for leaf in leaves]} | _labels_beside(leaves)
    raw = RawSpikes.of(source, labels["unit"], [leaf.array for leaf in leaves], notes=notes)
    raw.neurons = pd.DataFrame(labels)
    if raw.neurons.duplicated([key for key in ("session", "unit") if key in labels]).any():
        raw.neurons["unit"] = distinct_units(labels["unit"], notes)
    return raw


def _holds_trials(source: str, variable: Variable, levels: list[int], reading: Reading) -> bool:
    """Many cells that all cover the same few seconds may be trials, so the user is asked."""
    trains = [leaf.array.ravel() for leaf in variable.leaves]
    lengths = [len({leaf.place[level] for leaf in variable.leaves}) for level in levels]
    typical_count = np.median([len(train) for train in trains if len(train)])
    is_grid = lengths[0] * lengths[-1] == len(trains)
    n_trials = max(lengths) if is_grid else lengths[-1]
    looks_so = n_trials >= FEWEST_TRIALS and are_short(trains)
    likely = None if looks_so else "one-neuron"
    if variable.path.endswith(TRANSPOSED):
        likely = "trials"
    layout = reading.choose("layout", "Layout", _NESTINGS, likely, source)
    if layout is not None:
        return bool(layout == "trials")
    message = (
        f"{source}: its cells hold about {typical_count:.0f} spikes each. Is each a trial "
        "(--layout trials) or a neuron (--layout one-neuron)?"
    )
    answers = {"layout": "trials"}
    if is_grid and len(variable.leaves[0].place) == len(levels) == 2:
        other = variable.path + TRANSPOSED
        message += (
            f" As trials, they are {lengths[0]} neurons by {lengths[1]} trials; for the reverse, "
            f"choose {other} (--variable)."
        )
        answers |= {"variable": other} if lengths[0] > lengths[1] else {}
    raise QuestionError(message, answers)


def _read_trial_cells(source: str, leaves: list[Leaf], levels: list[int]) -> RawSpikes:
    cells: dict[str, list[Leaf]] = {}
    for leaf in leaves:
        cells.setdefault(_name(leaf, levels[:-1]) or "1", []).append(leaf)
    trains = [np.concatenate([leaf.array.ravel() for leaf in own]) for own in cells.values()]
    trials = [
        np.repeat(
            [int(leaf.place[levels[-1]]) - 1 for leaf in own], [leaf.array.size for leaf in own]
        )
        for own in cells.values()
    ]
    return RawSpikes.of(
        source,
        list(cells),
        trains,
        trial_numbers=trials.__getitem__,
        is_nameless_neuron=len(levels) == 1,
    )


def _name(leaf: Leaf, levels: list[int]) -> str:
    return "-".join(leaf.place[level] for level in levels)


def _labels_beside(leaves: list[Leaf]) -> dict[str, list[str]]:
    """Labels in each neuron's own struct, or in lists that run parallel to the cell array."""
    labels: dict[str, list[str]] = {}
    owner, is_own = leaves[0].owner, leaves[0].owner_depth == len(leaves[0].place)
    for name in owner:
        role = next((role for role in STANDARD_ROLES if plays(name, role)), None)
        role = "unit" if name.casefold() in ("name", "names", "id", "uid", "label") else role
        if role is None or role in labels:
            continue
        if is_own:
            values: list[str] | None = [scalar_text(leaf.owner.get(name)) or "" for leaf in leaves]
        elif isinstance(owner[name], str) and role != "unit":
            values = [scalar_text(leaf.owner.get(name)) or "" for leaf in leaves]
        else:
            values = labels_of(owner[name], len(leaves))
        if name.casefold() == "label" and values and len(set(values)) < len(values):
            continue  # Verdicts such as "good", not names.
        if values and (all if role == "unit" else any)(values):
            labels[role] = values
    if "region" in labels and "area" not in labels:
        labels["area"] = labels.pop("region")
    return labels


def _read_rasters(source: str, variable: Variable, reading: Reading) -> RawSpikes:
    leaves = [leaf for leaf in variable.leaves if 0 not in leaf.array.shape]
    arrays = [leaf.array for leaf in leaves]
    are_rows = all(map(is_vector, arrays)) and len({max(array.shape) for array in arrays}) == 1
    if variable.path.endswith("]") or (len(leaves) > 1 and not are_rows):
        return read_trial_rasters(source, ["-".join(leaf.place) for leaf in leaves], arrays)
    matrix = _stacked_rows(arrays) if are_rows else arrays[0]
    choices = {layout: LAYOUT_TITLES[layout] for layout in ("trials", "binned")}
    layout = reading.choose(
        "layout", "Layout", choices, "binned" if is_vector(matrix) else None, source
    )
    if layout is None:
        raise raster_question(source, matrix.shape)
    return read_counts(source, matrix, layout)


def _stacked_rows(vectors: list[Any]) -> Any:
    from scipy import sparse

    return sparse.vstack(
        [sparse.coo_array(vector.reshape(1, -1), dtype=float) for vector in vectors]
    )


def _read_matrix(source: str, variable: Variable, reading: Reading) -> RawSpikes | FitTable:
    matrix = variable.leaves[0].array
    if len(variable.leaves) > 1 or matrix.ndim != 2 or hasattr(matrix, "nnz"):
        raise UserError(
            f"{source}: it is neither one matrix nor a set of spike trains. "
            "Choose another variable (--variable), or save a cell array with a train per neuron."
        )
    tall_layout: Layout = "neuron-columns" if len(matrix) >= matrix.shape[1] else "neuron-rows"
    by_row, by_column = shapes.all_rise(matrix), shapes.all_rise(matrix.T)
    likely: Layout = "spike-rows"
    if variable.kind == "padded":
        likely = (
            tall_layout if by_row and by_column else "neuron-rows" if by_row else "neuron-columns"
        )
    layout = reading.options.layout or likely
    if layout in ("neuron-rows", "neuron-columns", "trials", "binned"):
        reading.choose("layout", "Layout", LAYOUT_TITLES, likely, source)
        if layout == "trials" and variable.kind == "padded":
            layout = likely  # Spike times rather than counts.
        if layout in ("trials", "binned"):
            return read_counts(source, matrix, layout)
        trains = matrix if layout == "neuron-rows" else matrix.T
        check_neuron_count(len(trains), source)
        raw = RawSpikes.of(source, [str(row + 1) for row in range(len(trains))], trains)
        return as_neurons_or_trials(raw, layout, False, reading)
    columns = matrix.T if tall_layout == "neuron-columns" else matrix
    named = {f"column {number}": column for number, column in enumerate(columns, 1)}
    return read_table(ArrayTable(source, named, has_header=False), reading, likely)


def _stated_rate(variables: Mapping[str, Any]) -> float | None:
    for name, value in variables.items():
        is_number = isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf"
        if is_number and "".join(words_of(name)).removesuffix("hz") in _RATE_NAMES:
            return float(value.item()) if 0 < value.item() < np.inf else None
    return None
