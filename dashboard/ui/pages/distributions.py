"""The Distributions page: how timescales spread within each region and species."""

from enum import StrEnum
from typing import Any

from dash import Dash, Output, html, no_update
from dash.development.base_component import Component
from pydantic import BaseModel

from dashboard.figures.distributions import MOST_PANELS, Scale, histogram_grid
from dashboard.ui.backend import Backend
from dashboard.ui.ids import graph_id
from dashboard.ui.page import VIEW_INPUTS, Page, theme_of
from dashboard.ui.parts import choice, graph, notice, toolbar, why_none_included
from dashboard.ui.view import Query

_GRAPH = graph_id("histograms")
_HOW_TO_READ = (
    "Lines are two Gaussians fitted to log tau, and their sum. A dip p under 0.05 speaks against a "
    "single mode. Click a bar for its neurons."
)


class Options(BaseModel):
    scale: Scale = "log"


class Id(StrEnum):
    EMPTY = "distributions-empty"
    FIGURES = "distributions-figures"


def _layout(backend: Backend, query: Query) -> Component:
    return html.Div(
        [
            toolbar(
                html.H2("Timescales within each region and species"),
                choice("scale", query.parse(Options).scale, {"log": "Log", "linear": "Linear"}),
            ),
            html.Div(id=Id.EMPTY),
            html.Section(
                [html.P(_HOW_TO_READ, className="hint"), graph(_GRAPH, "578px")],
                id=Id.FIGURES,
                className="card",
            ),
        ]
    )


def _register(app: Dash, backend: Backend) -> None:
    @app.callback(
        Output(Id.EMPTY, "children"),
        Output(Id.FIGURES, "hidden"),
        Output(_GRAPH, "figure"),
        Output(_GRAPH, "style"),
        *VIEW_INPUTS,
    )
    def draw(query: str, colour_scheme: str | None, _: Any) -> Any:
        results, scale = backend.results(query), Query(query).parse(Options).scale
        empty = why_none_included(results)
        if empty is not None or results.table is None:
            return empty, True, no_update, no_update
        if len(results.cells) > MOST_PANELS:
            empty = notice(
                f"Showing the first {MOST_PANELS} of {len(results.cells):,} groups",
                "Choose regions in the sidebar to see the others.",
            )
        figure = histogram_grid(results.table, results.cells, scale, theme_of(colour_scheme))
        return empty, False, figure, {"height": f"{figure['layout']['height']}px"}


PAGE = Page("/distributions", "Distributions", Options, _layout, _register)
