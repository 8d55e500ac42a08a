"""The Hierarchy page: regions and species compared."""

from enum import StrEnum
from typing import Any

from dash import Dash, Output, html, no_update
from dash.development.base_component import Component
from pydantic import BaseModel

from dashboard.figures.hierarchy import HierarchyFigures
from dashboard.phrases import counted
from dashboard.population.hierarchy import Statistic, extreme_regions
from dashboard.ui.backend import Backend
from dashboard.ui.ids import graph_id
from dashboard.ui.page import VIEW_INPUTS, Page, theme_of
from dashboard.ui.parts import card, choice, graph, toolbar, why_none_included
from dashboard.ui.view import Query


class Options(BaseModel):
    statistic: Statistic = "mean"


class Id(StrEnum):
    HEADLINE = "hierarchy-headline"
    EMPTY = "hierarchy-empty"
    FIGURES = "hierarchy-figures"


_CARDS = {
    "tau": ("Timescale", "Higher remembers longer. Lines are 95% intervals; click for neurons."),
    "latency": ("Latency", "The lag at which the decay begins. Lines are 95% intervals."),
    "yield": ("Neurons recorded and included", "Solid bars are included; pale ones are not."),
    "curves": ("Mean fitted curves", "Each fit scaled to fall from 1 to 0; bands are s.e.m."),
}


def _layout(backend: Backend, query: Query) -> Component:
    statistic = query.parse(Options).statistic
    height = "max(240px, 50vh - 118px)"
    cards = [card(*text, graph(graph_id(name), height)) for name, text in _CARDS.items()]
    return html.Div(
        [
            toolbar(
                html.H2(id=Id.HEADLINE),
                choice("statistic", statistic, {"mean": "Mean", "median": "Median"}),
            ),
            html.Div(id=Id.EMPTY),
            html.Div(cards, id=Id.FIGURES, className="two-columns"),
        ]
    )


def _register(app: Dash, backend: Backend) -> None:
    @app.callback(
        Output(Id.EMPTY, "children"),
        Output(Id.FIGURES, "hidden"),
        Output(Id.HEADLINE, "children"),
        *(Output(graph_id(name), "figure") for name in _CARDS),
        *VIEW_INPUTS,
    )
    def draw(query: str, colour_scheme: str | None, _: Any) -> Any:
        results, statistic = backend.results(query), Query(query).parse(Options).statistic
        empty = why_none_included(results)
        if empty is not None or results.table is None:
            return empty, True, "Hierarchy", *[no_update] * len(_CARDS)
        figures = HierarchyFigures(results.table, results.cells, theme_of(colour_scheme))
        return (
            None,
            False,
            _headline(extreme_regions(results.table, statistic), statistic, results.n_included),
            figures.typical_values("tau_ms", "timescale", statistic),
            figures.typical_values("latency_ms", "latency", statistic),
            figures.neuron_counts(),
            figures.mean_curves(),
        )


def _headline(extremes: dict[str, float], statistic: Statistic, n: int) -> str:
    places = [f"{tau_ms:,.0f} ms in {region}" for region, tau_ms in extremes.items()]
    if list(extremes) == ["unknown"]:
        places = [f"{extremes['unknown']:,.0f} ms"]
    claim = f"runs from {places[0]} to {places[1]}" if len(places) > 1 else f"is {places[0]}"
    return f"The {statistic} timescale {claim} ({counted(n, 'neuron')})"


PAGE = Page("/hierarchy", "Hierarchy", Options, _layout, _register)
