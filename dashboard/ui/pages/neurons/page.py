"""The Neurons page's layout and callbacks."""

from enum import StrEnum
from typing import Any

from dash import ClientsideFunction, Dash, Input, Output, State, html, no_update
from dash.development.base_component import Component

from dashboard.figures.neuron import fit_figure
from dashboard.figures.theme import message_figure
from dashboard.phrases import counted
from dashboard.ui.backend import Backend
from dashboard.ui.ids import Shell
from dashboard.ui.page import VIEW_INPUTS, theme_of
from dashboard.ui.pages.neurons import detail
from dashboard.ui.pages.neurons.grid import neuron_grid
from dashboard.ui.pages.neurons.rows import Subset, find_neuron, rows_for
from dashboard.ui.parts import choice, graph, link, toolbar, why_no_neurons
from dashboard.ui.view import Query


class Id(StrEnum):
    EMPTY = "neurons-empty"
    BODY = "neurons-body"
    LISTED = "neurons-listed"
    GRID = "neuron-grid"
    HEADING = "neuron-heading"
    ORIGIN = "neuron-origin"
    FIGURE = "neuron-figure"
    FACTS = "neuron-facts"
    EXPLANATION = "neuron-explanation"


def layout(backend: Backend, query: Query) -> Component:
    subset = Subset.of(query)
    group = [
        link(f"{text} ×", "", "is.*&from_ms&to_ms", className="chip", title="Show all")
        for text in filter(None, [subset.description()])
    ]
    shown = {"all": "All", "included": "Included", "excluded": "Excluded"}
    steps: list[dict[str, Any]] = [{"data-step": step} for step in (-1, 1)]
    neuron = html.Section(
        [
            toolbar(
                html.H3(id=Id.HEADING),
                html.Button("↑ Previous", className="small-button", **steps[0]),
                html.Button("↓ Next", className="small-button", **steps[1]),
            ),
            html.P(id=Id.ORIGIN, className="hint"),
            graph(Id.FIGURE, "max(280px, 100vh - 300px)"),
            html.Dl(id=Id.FACTS, className="facts"),
            html.P(id=Id.EXPLANATION),
        ],
        className="card",
    )
    return html.Div(
        [
            toolbar(
                html.H2("Neurons", id=Id.LISTED), *group, choice("show", subset.options.show, shown)
            ),
            html.Div(id=Id.EMPTY),
            html.Div([neuron_grid(Id.GRID), neuron], id=Id.BODY, className="neurons"),
        ]
    )


def register(app: Dash, backend: Backend) -> None:
    @app.callback(
        Output(Id.GRID, "getRowsResponse"),
        Output(Id.LISTED, "children"),
        Input(Id.GRID, "getRowsRequest"),
        State(Shell.QUERY, "data"),
    )
    def send_rows(request: dict[str, Any] | None, query: str) -> Any:
        if not request:
            return no_update, no_update
        results = backend.results(query)
        if results.table is None:
            return {"rowData": [], "rowCount": 0}, "Neurons"
        titles = {dataset.id: dataset.title for dataset in results.datasets}
        response = rows_for(results.table, Subset.of(Query(query)), request, titles)
        return response, f"{counted(response['rowCount'], 'neuron')} listed"

    @app.callback(
        Output(Id.EMPTY, "children"),
        Output(Id.BODY, "hidden"),
        Input(Shell.QUERY, "data"),
        Input(Shell.FITTED, "data"),
    )
    def explain_emptiness(query: str, _: Any) -> Any:
        empty = why_no_neurons(backend.results(query))
        return empty, empty is not None

    app.clientside_callback(
        ClientsideFunction("neuronGrid", "refresh"),
        Input(Shell.QUERY, "data"),
        Input(Shell.FITTED, "data"),
    )

    @app.callback(
        Output(Id.FIGURE, "figure"),
        Output(Id.HEADING, "children"),
        Output(Id.ORIGIN, "children"),
        Output(Id.FACTS, "children"),
        Output(Id.EXPLANATION, "children"),
        Output(Id.EXPLANATION, "className"),
        Input(Shell.NEURON, "data"),
        *VIEW_INPUTS,
    )
    def show_neuron(key: str | None, query: str, colour_scheme: str | None, _: Any) -> Any:
        results, theme = backend.results(query), theme_of(colour_scheme)
        neuron = None if results.table is None else find_neuron(results.table, key)
        if neuron is None:
            return message_figure("Choose a neuron in the table.", theme), "", "", [], "", ""
        fitting = next(item for item in results.finished if item.dataset.id == neuron["dataset"])
        return (
            fit_figure(neuron, detail.curves_of(neuron, fitting), theme),
            detail.heading(neuron),
            detail.origin(neuron, fitting),
            detail.facts(neuron, results.view.thresholds),
            detail.explanation(neuron, fitting),
            "verdict is-in" if neuron["included"] else "verdict is-out",
        )
