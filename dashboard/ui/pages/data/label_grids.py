"""The editor's two tables: labels by subject, session or neuron, and regions by area."""

from collections.abc import Collection
from typing import Any, Literal

import dash_ag_grid as dag
import pandas as pd
from dash import html
from dash.development.base_component import Component
from pydantic import BaseModel

from dashboard.population.neuron_table import with_standard_names
from dashboard.readers.curation import LABELLED_BY
from dashboard.recording.contents import IDENTITY, LABELS, RESULT_COLUMNS
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.editing import Relabelling, as_text, relabelled

RowsBy = Literal["subject", "session", "neuron"]

_MOST_NEURONS_LISTED_SINGLY = 300
_SEVERAL = "(several)"
_COUNT = "number of neurons"
_DERIVED = ("region", "layer", "area_group", "division", LABELLED_BY)


class Draft(BaseModel):
    """What the table of labels shows, and the edits made before its rows were last drawn."""

    by: RowsBy = "neuron"
    added: list[str] = []
    changes: list[Relabelling] = []

    def neurons(self, dataset: Dataset) -> pd.DataFrame:
        empty = [Relabelling((), name, "") for name in self.added]
        return relabelled(dataset.neurons, [*empty, *self.changes])

    def with_edits(self, dataset: Dataset, edited: list[dict[str, Any]]) -> "Draft":
        rows, editable = self._rows(dataset)
        changes = [
            Relabelling(members, label, str(after.get(label) or ""))
            for (before, members), after in zip(rows, edited, strict=True)
            for label in editable
            if (after.get(label) or "") != before[label]
        ]
        return self.model_copy(update={"changes": [*self.changes, *changes]})

    def grid(self, component_id: str, dataset: Dataset) -> Component:
        rows, editable = self._rows(dataset)
        return _grid(component_id, [row for row, _ in rows], editable)

    def _rows(self, dataset: Dataset) -> tuple[list[tuple[dict[str, Any], list[int]]], list[str]]:
        """Each row with its neurons, and the columns that can be edited."""
        neurons = self.neurons(dataset)
        singly = self.by == "neuron" and len(neurons) <= _MOST_NEURONS_LISTED_SINGLY
        keys = [*["session"] * bool(neurons["session"].any()), *["unit"] * singly, *LABELS]
        keys = keys if self.by == "neuron" else [self.by]
        own = [name for name in neurons if name not in (*IDENTITY, *RESULT_COLUMNS, *_DERIVED)]
        own = [name for name in own if self._is_shown(neurons[name], neurons[keys[0]])]
        editable = list(dict.fromkeys([*reversed(self.added), *own]))
        if self.by == "subject":
            editable = ["subject", *(name for name in editable if name != "subject")]
        names = [*(name for name in keys if name in IDENTITY), *editable]
        text = pd.DataFrame({name: as_text(neurons[name]) for name in names})
        groups = text.groupby(neurons.groupby(keys, sort=False).ngroup())
        shown = groups.first().mask(groups.nunique() > 1, _SEVERAL)
        shown = shown if singly else shown.assign(**{_COUNT: groups.size()})
        members = (groups.indices[number].tolist() for number in shown.index)
        return list(zip(shown.to_dict("records"), members, strict=True)), editable

    def _is_shown(self, column: pd.Series, groups: pd.Series) -> bool:
        """Not a neuron's measurements, nor its own labels in a row for many neurons."""
        if self.by == "neuron":
            return not pd.api.types.is_numeric_dtype(column)
        return column.name != "area" and bool(column.groupby(groups).nunique().max() <= 1)


def ways_to_list(dataset: Dataset) -> list[RowsBy]:
    """The coarsest first."""
    groups: tuple[RowsBy, ...] = ("subject", "session")
    return [*(name for name in groups if dataset.neurons[name].nunique() > 1), "neuron"]


def region_grid(component_id: str, dataset: Dataset) -> Component:
    grid = _grid(component_id, rows := _region_rows(dataset), editable=("region",))
    hint = html.P("No neuron has an area yet. Give them areas, and save.", className="hint")
    return grid if rows else html.Div([hint, html.Div(grid, hidden=True)])


def changed_regions(dataset: Dataset, edited: list[dict[str, Any]]) -> dict[str, str]:
    return {
        before["area"]: str(after.get("region") or "")
        for before, after in zip(_region_rows(dataset), edited, strict=True)
        if after.get("region") != before["region"]
    }


def _region_rows(dataset: Dataset) -> list[dict[str, Any]]:
    neurons = with_standard_names(dataset.neurons)
    groups = neurons[neurons["area"] != ""].groupby("area")["region"]
    return [
        {"area": area, "region": regions.iloc[0], "neurons": len(regions)}
        for area, regions in groups
    ]


def _grid(component_id: str, rows: list[dict[str, Any]], editable: Collection[str]) -> Component:
    columns = [
        {
            "field": name,
            "headerName": "neurons" if name == _COUNT else name,
            "editable": name in editable,
            "cellClass": "is-editable" if name in editable else "",
            "cellDataType": False,
            "flex": 1,
            "minWidth": min(max(90, *(20 + 8 * len(str(row[name])) for row in rows)), 260),
        }
        for name in (rows[0] if rows else ())
    ]
    return dag.AgGrid(
        id=component_id,
        rowData=rows,
        columnDefs=columns,
        dashGridOptions={
            "rowHeight": 28,
            "headerHeight": 32,
            "singleClickEdit": True,
            "enterNavigatesVerticallyAfterEdit": True,
            "stopEditingWhenCellsLoseFocus": True,
            "suppressFieldDotNotation": True,
        },
        className="table-grid",
        style={"height": f"{36 + 28 * min(max(len(rows), 3), 8)}px"},
    )
