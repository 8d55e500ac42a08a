"""The stored datasets."""

from enum import StrEnum
from typing import Any
from urllib.parse import urlencode

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update
from dash.development.base_component import Component

from dashboard.errors import UserError
from dashboard.phrases import counted, listed, without_flags
from dashboard.population.neuron_table import with_standard_names
from dashboard.ui.backend import Backend
from dashboard.ui.ids import Shell, control_id
from dashboard.ui.navigation import navigate
from dashboard.ui.parts import link
from dashboard.ui.prefix import public
from dashboard.ui.view import Query, view_of
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.store import DEMO

_NOTES_SHOWN = 4  # The editor shows them all.


class Id(StrEnum):
    DIALOG = "delete-dialog"
    DOOMED = "delete-target"
    CONFIRM = "delete-confirm"


def layout(backend: Backend, query: Query) -> Component:
    cards = [_card(backend, dataset_id) for dataset_id in backend.workspace.datasets.ids()]
    dialog = dmc.Modal(
        [
            html.P("It and its verdicts are removed for good. Your own files are untouched."),
            dmc.Button("Delete the dataset", id=Id.CONFIRM, color="red.9", mt="md"),
        ],
        id=Id.DIALOG,
        centered=True,
    )
    return html.Div(
        [
            html.H2("Datasets"),
            html.P("Tick one or several to analyse them together.", className="hint"),
            dmc.CheckboxGroup(
                cards, id=control_id("data", "list"), value=list(view_of(query).datasets)
            ),
            dialog,
            dcc.Store(Id.DOOMED),
        ]
    )


def _card(backend: Backend, dataset_id: str) -> Component:
    try:
        dataset = backend.workspace.datasets.get(dataset_id)
        title, description = dataset.title, _description(dataset)
    except UserError as error:
        title, description = dataset_id, [html.P(str(error), className="is-out")]
    head = [dmc.Checkbox(label=title, value=dataset_id, fw=600)]
    head.append(
        html.A(
            "Export",
            href=public(f"/export/datasets/{dataset_id}"),
            download="",
            className="small-button",
            title="One file with its verdicts, for a colleague",
        )
    )
    if dataset_id != DEMO and not backend.workspace.read_only:
        style: dict[str, Any] = {"variant": "subtle", "color": "red", "size": "compact-xs"}
        head.append(
            link("Edit", "/data", urlencode({"edit": dataset_id}), className="small-button")
        )
        head.append(dmc.Button("Delete", id={"delete": dataset_id}, **style))
    return html.Section(
        [html.Div(head, className="toolbar"), *description], className="card dataset"
    )


def _description(dataset: Dataset) -> list[Component]:
    neurons = with_standard_names(dataset.neurons)
    counts = [counted(len(neurons), "neuron")]
    if dataset.has_spikes:
        counts.append(counted(int(neurons["n_spikes"].sum()), "spike"))
    elif dataset.has_maps:
        are_matrices = dataset.maps.are_matrices
        counts = [
            "finished laminar matrices" if are_matrices else counted(len(neurons), "mapped cell")
        ]
    else:
        counts.append("finished fits, no spikes")
    for label in ("session", "subject"):
        if n := neurons[label].replace("", None).nunique():
            counts.append(counted(n, label))
    counts.append(listed(neurons["species"].replace("unknown", "species unknown").unique()))
    regions = [
        f"{region} ({listed(filter(None, areas.unique()), 4) or 'no area'}: {len(areas):,})"
        for region, areas in neurons.groupby("region")["area"]
    ]
    return [
        html.P(" · ".join(counts)),
        html.P(
            f"Regions: {'; '.join(regions[:20])}{'; …' * (len(regions) > 20)}",
            className="hint",
            hidden=dataset.has_maps,
        ),
        *(
            html.P(without_flags(note), className="hint")
            for note in dataset.manifest.notes[:_NOTES_SHOWN]
        ),
    ]


def register(app: Dash, backend: Backend) -> None:
    @app.callback(
        Output(Id.DIALOG, "opened"),
        Output(Id.DIALOG, "title"),
        Output(Id.DOOMED, "data"),
        Input({"delete": ALL}, "n_clicks"),
        prevent_initial_call=True,
    )
    def ask(clicks: list[int | None]) -> Any:
        if not any(clicks):
            return no_update
        dataset_id = ctx.triggered_id["delete"]
        titles = {item.id: item.title for item in backend.workspace.datasets.readable()}
        return True, f"Delete {titles.get(dataset_id, dataset_id)}?", dataset_id

    @app.callback(
        Input(Id.CONFIRM, "n_clicks"),
        State(Id.DOOMED, "data"),
        State(Shell.QUERY, "data"),
        prevent_initial_call=True,
    )
    def delete(clicks: int | None, dataset_id: str, query: str) -> None:
        if clicks:
            backend.workspace.delete_dataset(dataset_id)
            kept = [name for name in view_of(Query(query)).datasets if name != dataset_id]
            navigate("/data", data=kept or None, regions=None, neuron=None, epoch=None)
