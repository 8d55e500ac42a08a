"""What follows the view on the Neurons page, apart from the review."""

from dash import ClientsideFunction, Dash, Input, set_props

from dashboard.figures.diagnostics import scatter_figure
from dashboard.ui.backend import Backend
from dashboard.ui.live import Answer, Asked
from dashboard.ui.pages.neurons.layout import Id
from dashboard.ui.pages.neurons.subset import Subset
from dashboard.ui.parts import why_no_neurons
from dashboard.ui.view import Query


def register(app: Dash, _backend: Backend) -> None:
    app.clientside_callback(
        ClientsideFunction("neurons", "connect"), Input(Id.GRID, "getRowsRequest")
    )


def draw(backend: Backend, asked: Asked, answer: Answer) -> None:
    results, subset = backend.results(asked.query), Subset.of(Query(asked.query))
    empty = why_no_neurons(results)
    set_props(Id.EMPTY, {"children": empty})
    answer.attributes[Id.BODY] = {"hidden": empty is not None}
    if subset.options.panel == "scatter" and results.table is not None:
        figure = scatter_figure(results.table, subset.lasso, asked.theme)
        answer.figures[Id.SCATTER] = asked.for_the_room(figure)
