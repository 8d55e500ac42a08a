"""The editor's card of labels: change them or add one, by subject, session or neuron."""

from enum import StrEnum
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, dcc, html, no_update
from dash.development.base_component import Component

from dashboard.errors import UserError
from dashboard.recording.label_text import plain_label
from dashboard.ui.backend import Backend
from dashboard.ui.pages.data.label_grids import Draft, RowsBy, ways_to_list
from dashboard.ui.parts import card
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.editing import Relabelling, check_label_name


class Id(StrEnum):
    GRID = "edit-labels"
    FRAME = "edit-labels-frame"
    DRAFT = "edit-labels-draft"
    ROWS = "edit-labels-rows"
    NEW = "edit-labels-new"
    ADD = "edit-labels-add"


FORM = {"draft": State(Id.DRAFT, "data"), "rows": State(Id.GRID, "rowData")}


def layout(dataset: Dataset) -> Component:
    draft, ways = Draft(), ways_to_list(dataset)
    named: Any = {"aria-label": "New label"}
    rows_named: Any = {"aria-label": "Rows"}
    data: Any = [{"value": way, "label": f"By {way}"} for way in ways]
    controls = [
        dmc.TextInput(
            id=Id.NEW, placeholder="New label, such as genotype", size="xs", w=200, **named
        ),
        dmc.Button("Add column", id=Id.ADD, size="xs", variant="default"),
        dmc.SegmentedControl(
            id=Id.ROWS,
            value=draft.by,
            data=data,
            size="xs",
            ml="auto",
            style={} if len(ways) > 1 else {"display": "none"},
            **rows_named,
        ),
    ]
    return card(
        "Labels",
        "Click a cell to change it, for every neuron of its row.",
        html.Div(controls, className="button-row"),
        html.Div(draft.grid(Id.GRID, dataset), id=Id.FRAME),
        dcc.Store(Id.DRAFT, data=draft.model_dump()),
    )


def changes(dataset: Dataset, form: dict[str, Any]) -> list[Relabelling]:
    return Draft(**form["draft"]).with_edits(dataset, form["rows"]).changes


def register(app: Dash, backend: Backend, target: State) -> None:
    @app.callback(
        output=[
            Output(Id.FRAME, "children"),
            Output(Id.DRAFT, "data"),
            Output(Id.ROWS, "value"),
            Output(Id.NEW, "value"),
            Output(Id.NEW, "error"),
        ],
        inputs={
            "by": Input(Id.ROWS, "value"),
            "_adding": [Input(Id.ADD, "n_clicks"), Input(Id.NEW, "n_submit")],
        },
        state={"name": State(Id.NEW, "value"), "form": FORM, "shown": target},
        prevent_initial_call=True,
    )
    def redraw(by: RowsBy, _adding: Any, name: str | None, form: dict[str, Any], shown: Any) -> Any:
        try:
            dataset = unchanged(backend, shown)
            draft = Draft(**form["draft"]).with_edits(dataset, form["rows"])
            if ctx.triggered_id != Id.ROWS:
                check_label_name(name := plain_label(name or ""))
                by = by if draft.added or by != "neuron" else ways_to_list(dataset)[0]
                draft.added = list(dict.fromkeys([*draft.added, name]))
        except UserError as error:
            return [*[no_update] * 4, str(error)]
        draft.by = by
        # A new key makes the grid start afresh, with the new columns.
        grid = html.Div(draft.grid(Id.GRID, dataset), key=f"{by} {len(draft.added)}")
        return [grid, draft.model_dump(), by, "", None]


def unchanged(backend: Backend, shown: dict[str, Any]) -> Dataset:
    dataset = backend.workspace.datasets.get(shown["id"])
    if shown["revision"] != dataset.manifest.revision:
        raise UserError(f"{dataset.title} was changed in another tab. Reload to see how it is now.")
    return dataset
