"""The Neurons page's callbacks."""

from typing import Any

from dash import ClientsideFunction, Dash, Input, Output, State, no_update

from dashboard.figures.diagnostics import scatter_figure
from dashboard.figures.neuron import fit_figure
from dashboard.figures.theme import message_figure
from dashboard.ui.backend import Backend
from dashboard.ui.ids import Shell
from dashboard.ui.page import VIEW_INPUTS, for_the_room, theme_of
from dashboard.ui.pages.neurons import detail
from dashboard.ui.pages.neurons.charts import Neuron
from dashboard.ui.pages.neurons.layout import Id
from dashboard.ui.pages.neurons.subset import Subset
from dashboard.ui.parts import why_no_neurons
from dashboard.ui.view import Query

_QUERY, _FITTED = Input(Shell.QUERY, "data"), Input(Shell.FITTED, "data")


def register(app: Dash, backend: Backend) -> None:
    def script(function: str, *dependencies: Any) -> None:
        app.clientside_callback(ClientsideFunction("neurons", function), *dependencies)

    script("viewChanged", Output(Id.BODY, "data-listing"), _QUERY, _FITTED)
    script("connect", Input(Id.GRID, "getRowsRequest"))
    script("settle", Output(Id.HEADING, "data-settling"), Input(Id.HEADING, "data-neuron"))
    script("lasso", Output(Id.SCATTER, "className"), Input(Id.SCATTER, "selectedData"))

    @app.callback(Output(Id.EMPTY, "children"), Output(Id.BODY, "hidden"), _QUERY, _FITTED)
    def explain_emptiness(query: str, _: Any) -> Any:
        empty = why_no_neurons(backend.results(query))
        return empty, empty is not None

    @app.callback(
        Output(Id.FIGURE, "figure"),
        Output(Id.HEADING, "children"),
        Output(Id.HEADING, "data-neuron"),
        Output(Id.ORIGIN, "children"),
        Output(Id.FACTS, "children"),
        Output(Id.EXPLANATION, "children"),
        Input(Shell.NEURON, "data"),
        *VIEW_INPUTS,
    )
    def show_neuron(key: str | None, query: str, colour_scheme: str | None, *_: Any) -> Any:
        results, theme = backend.results(query), theme_of(colour_scheme)
        if (neuron := Neuron.find(results, key)) is None:
            return message_figure("Choose a neuron in the table.", theme), "", None, "", [], []
        return (
            for_the_room(fit_figure(neuron.row, neuron.curves, theme), query),
            detail.heading(neuron.row),
            key,
            detail.origin(neuron.row, neuron.fitting),
            detail.facts(neuron, results.view.thresholds),
            detail.explanation(neuron, results.view.thresholds),
        )

    @app.callback(
        Output(Id.DIAGNOSTICS, "figure"),
        Input(Id.SETTLED, "data"),
        State(Shell.QUERY, "data"),
        State(Shell.THEME, "computedColorScheme"),
    )
    def show_diagnostics(
        settled: dict[str, Any] | None, query: str, colour_scheme: str | None
    ) -> Any:
        results = backend.results(query)
        neuron = Neuron.find(results, settled["key"] if settled else None)
        if neuron is None or results.table is None:
            return no_update
        return neuron.diagnostics(results.table, theme_of(colour_scheme))

    @app.callback(Output(Id.SCATTER, "figure"), *VIEW_INPUTS)
    def show_scatter(query: str, colour_scheme: str | None, *_: Any) -> Any:
        if (table := backend.results(query).table) is None:
            return no_update
        return for_the_room(
            scatter_figure(table, Subset.of(Query(query)).lasso, theme_of(colour_scheme)), query
        )
