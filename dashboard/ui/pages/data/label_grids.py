"""The editor's two tables: labels by group of neurons, and regions by area."""

from typing import Any

import dash_ag_grid as dag
from dash.development.base_component import Component

from dashboard.population.neuron_table import with_standard_names
from dashboard.recording.contents import LABELS
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.editing import Relabelling

_MOST_NEURONS_LISTED_SINGLY = 300


def label_grid(component_id: str, dataset: Dataset) -> Component:
    rows = [row for row, _ in _label_groups(dataset)]
    return _grid(component_id, rows, editable=LABELS)


def region_grid(component_id: str, dataset: Dataset) -> Component:
    return _grid(component_id, _region_rows(dataset), editable=("region",))


def changed_labels(dataset: Dataset, edited: list[dict[str, Any]]) -> list[Relabelling]:
    return [
        Relabelling(members, label, str(after.get(label) or ""))
        for (before, members), after in zip(_label_groups(dataset), edited, strict=True)
        for label in LABELS
        if (after.get(label) or "") != before[label]
    ]


def changed_regions(dataset: Dataset, edited: list[dict[str, Any]]) -> dict[str, str]:
    return {
        before["area"]: str(after.get("region") or "")
        for before, after in zip(_region_rows(dataset), edited, strict=True)
        if after.get("region") != before["region"]
    }


def _label_groups(dataset: Dataset) -> list[tuple[dict[str, Any], list[int]]]:
    """Neurons that share a session and all labels are one row, unless there are only a few."""
    neurons = dataset.neurons
    singly = len(neurons) <= _MOST_NEURONS_LISTED_SINGLY
    keys = [*["session"] * bool(neurons["session"].any()), *["unit"] * singly, *LABELS]
    groups = sorted(neurons.groupby(keys).indices.items(), key=lambda group: group[1][0])
    return [
        (
            dict(zip(keys, values, strict=True)) | ({} if singly else {"neurons": len(rows)}),
            rows.tolist(),
        )
        for values, rows in groups
    ]


def _region_rows(dataset: Dataset) -> list[dict[str, Any]]:
    neurons = with_standard_names(dataset.neurons)
    groups = neurons[neurons["area"] != ""].groupby("area")["region"]
    return [
        {"area": area, "region": regions.iloc[0], "neurons": len(regions)}
        for area, regions in groups
    ]


def _grid(component_id: str, rows: list[dict[str, Any]], editable: tuple[str, ...]) -> Component:
    columns = [
        {
            "field": name,
            "editable": name in editable,
            "cellClass": "is-editable" if name in editable else "",
            "cellDataType": False,
            "flex": 1,
            "minWidth": 70,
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
            "stopEditingWhenCellsLoseFocus": True,
            "localeText": {"noRowsToShow": "Give the neurons areas, and save."},
        },
        className="table-grid",
        style={"height": f"{36 + 28 * min(max(len(rows), 3), 8)}px"},
    )
