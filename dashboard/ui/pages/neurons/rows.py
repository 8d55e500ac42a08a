"""The grid's rows. The server sorts and filters them, and sends only those in view."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from dashboard.figures.groups import MEASURES
from dashboard.population.labels import label_of
from dashboard.population.neuron_table import neuron_key
from dashboard.recording.atlas import natural_order
from dashboard.ui.view import Query

_MOST_ROWS_PER_REQUEST = 1000

TEXT_COLUMNS = (
    "status",
    "unit",
    "session",
    "region",
    "species",
    "reason",
    "area",
    "subject",
    "dataset",
    "quality",
)
NUMBER_COLUMNS = ("tau_ms", "latency_ms", "r2", "n_spikes", "rate_hz")

_NUMBER_TESTS: dict[str, Callable[[Any, Any], Any]] = {
    "equals": operator.eq,
    "notEqual": operator.ne,
    "lessThan": operator.lt,
    "lessThanOrEqual": operator.le,
    "greaterThan": operator.gt,
    "greaterThanOrEqual": operator.ge,
}
_TEXT_TESTS: dict[str, Callable[[pd.Series, str], pd.Series]] = {
    "contains": lambda text, part: text.str.contains(part, regex=False),
    "notContains": lambda text, part: ~text.str.contains(part, regex=False),
    "equals": operator.eq,
    "notEqual": operator.ne,
    "startsWith": lambda text, part: text.str.startswith(part),
    "endsWith": lambda text, part: text.str.endswith(part),
}


class Options(BaseModel):
    """The group that a click on a figure leads to. Its labels are the URL's `is.` keys."""

    show: Literal["all", "included", "excluded"] = "all"
    within: Literal["tau_ms", "latency_ms"] = "tau_ms"
    from_ms: float | None = None
    to_ms: float | None = None


@dataclass(frozen=True)
class Subset:
    options: Options
    labels: Mapping[str, str]

    @classmethod
    def of(cls, query: Query) -> Self:
        return cls(query.parse(Options), query.prefixed("is."))

    def description(self) -> str:
        words, low, high = (
            list(self.labels.values())[::-1],
            self.options.from_ms,
            self.options.to_ms,
        )
        if low is not None:
            span = f"from {low:.0f}" if high is None else f"{max(low, 0):.0f} to {high:.0f}"
            words.append(f"{MEASURES[self.options.within]} {span} ms")
        return ", ".join(words)

    def selects(self, table: pd.DataFrame) -> pd.Series:
        options, keep = self.options, pd.Series(True, index=table.index)
        if options.show != "all":
            keep &= table["included"] == (options.show == "included")
        for label, name in self.labels.items():
            keep &= label_of(table, label).isin([name])
        if options.from_ms is not None:
            high = np.inf if options.to_ms is None else options.to_ms
            keep &= table[options.within].between(options.from_ms, high, inclusive="left")
        return keep


def find_neuron(table: pd.DataFrame, key: str | None) -> pd.Series | None:
    dataset, _, row = (key or "").rpartition(":")
    if not row.isdecimal() or len(row) > 12:
        return None
    found = np.flatnonzero(table["dataset"].isin([dataset]) & (table["row"] == int(row)))
    return table.iloc[found[0]] if len(found) else None


def rows_for(
    table: pd.DataFrame, subset: Subset, request: Mapping[str, Any], titles: Mapping[str, str]
) -> dict[str, Any]:
    """Answer a request of AG Grid's infinite row model."""
    keep = subset.selects(table)
    for name, model in (request.get("filterModel") or {}).items():
        keep &= _passes(_column(table, name, titles), model)
    order = np.flatnonzero(keep)
    for sort in reversed(request.get("sortModel") or []):
        ranks = _sortable(_column(table, sort["colId"], titles))[order]
        order = order[np.argsort(-ranks if sort["sort"] == "desc" else ranks, kind="stable")]
    start = request["startRow"]
    block = table.iloc[order[start : min(request["endRow"], start + _MOST_ROWS_PER_REQUEST)]]
    columns = {name: _column(block, name, titles).tolist() for name in TEXT_COLUMNS}
    for name in NUMBER_COLUMNS:
        columns[name] = [value if value == value else None for value in block[name].tolist()]
    columns["key"] = list(map(neuron_key, block["dataset"], block["row"]))
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return {"rowData": rows, "rowCount": len(order)}


def _column(table: pd.DataFrame, name: str, titles: Mapping[str, str]) -> pd.Series:
    if name == "status":
        return table["included"].map({True: "in", False: "out"}).astype("str")
    if name == "dataset":
        return table[name].map(titles).astype("str")
    if name not in table:
        return pd.Series("", index=table.index, dtype="str")
    return table[name] if name in NUMBER_COLUMNS else table[name].astype("str").fillna("")


def _sortable(column: pd.Series) -> Any:
    """Numbers that sort as the column should. NaN goes last either way."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(np.float64)
    return pd.Categorical(column, sorted(column.unique(), key=natural_order)).codes.astype(int)


def _passes(column: pd.Series, model: Mapping[str, Any]) -> pd.Series:
    if "conditions" in model:
        join = operator.and_ if model["operator"] == "AND" else operator.or_
        return reduce(join, (_passes(column, condition) for condition in model["conditions"]))
    test, value = model["type"], model.get("filter")
    if test in ("blank", "notBlank"):
        return (column.isna() | column.isin([""])) == (test == "blank")
    if model["filterType"] == "text":
        return _TEXT_TESTS[test](column.str.lower(), str(value).lower())
    if test == "inRange":
        return column.between(value, model["filterTo"])
    return _NUMBER_TESTS[test](column, value)
