"""The grid's rows. The server sorts and filters them, and sends only those in view."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from dashboard.recording.atlas import natural_order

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
    """The group that a click on a figure leads to."""

    show: Literal["all", "included", "excluded"] = "all"
    region: str | None = None
    species: str | None = None
    from_ms: float | None = None
    to_ms: float | None = None

    def description(self) -> str:
        words = [name for name in (self.species, self.region) if name]
        if self.from_ms is not None and self.to_ms is not None:
            words.append(f"{self.from_ms:.0f} to {self.to_ms:.0f} ms")
        return ", ".join(words)

    def selects(self, table: pd.DataFrame) -> pd.Series:
        keep = pd.Series(True, index=table.index)
        if self.show != "all":
            keep &= table["included"] == (self.show == "included")
        for column, name in (("region", self.region), ("species", self.species)):
            if name:
                keep &= table[column].isin([name])
        if self.from_ms is not None and self.to_ms is not None:
            keep &= table["tau_ms"].between(self.from_ms, self.to_ms, inclusive="left")
        return keep


def neuron_key(dataset: str, row: int) -> str:
    return f"{dataset}:{row}"


def find_neuron(table: pd.DataFrame, key: str | None) -> pd.Series | None:
    dataset, _, row = (key or "").rpartition(":")
    if not row.isdecimal() or len(row) > 12:
        return None
    found = np.flatnonzero(table["dataset"].isin([dataset]) & (table["row"] == int(row)))
    return table.iloc[found[0]] if len(found) else None


def rows_for(
    table: pd.DataFrame, options: Options, request: Mapping[str, Any], titles: Mapping[str, str]
) -> dict[str, Any]:
    """Answer a request of AG Grid's infinite row model."""
    keep = options.selects(table)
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
