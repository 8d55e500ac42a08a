"""One section on a page. Its parts stay in place and only their props change, which is quick."""

import json
from collections.abc import Mapping
from typing import Any

from dash import Dash, Output, html, no_update
from dash.development.base_component import Component

from dashboard.findings.section import Drawn, Finding, Options, Scene, Section
from dashboard.findings.tables import as_text
from dashboard.ui.backend import Backend
from dashboard.ui.ids import graph_id
from dashboard.ui.page import VIEW_INPUTS, for_the_room, theme_of
from dashboard.ui.pages.sections.slow_analyses import SlowAnalyses
from dashboard.ui.parts import figure_card, graph, why_no_neurons, why_none_included
from dashboard.ui.view import Query

_MOST_ROWS_SHOWN = 300
_HEIGHTS = {
    1: "max(320px, 100vh - 270px - var(--beneath, 0px))",
    2: "max(280px, 100vh - 400px)",
    4: "max(226px, 50vh - 136px + var(--spare-height, 0px))",
}


class SectionView:
    def __init__(self, section: Section, options: type[Options]) -> None:
        self.section, self._options = section, options
        self._empty, self._findings = f"{section.key}-empty", f"{section.key}-findings"
        self._beneath = f"{section.key}-beneath"
        self._height = _HEIGHTS.get(len(section.charts), _HEIGHTS[2])
        self._slow = SlowAnalyses(section.key)

    def layout(self) -> Component:
        cards = [
            figure_card(self._id(name), title, hint, graph(graph_id(self._id(name)), self._height))
            for name, (title, hint) in self.section.charts.items()
        ]
        heading: dict[str, Any] = {"data-folded": self.section.folded}
        return html.Div(
            [
                self._slow.layout(),
                html.Div(id=self._empty),
                html.Div(id=self._findings, className="findings" if cards else "findings alone"),
                html.Div(cards, className="two-columns"),
                html.Div(id=self._beneath, className="findings beneath", **heading),
            ]
        )

    def register(self, app: Dash, backend: Backend) -> None:
        charts = list(self.section.charts)
        self._slow.register(app, backend)

        @app.callback(
            Output(self._empty, "children"),
            Output(self._findings, "data-findings"),
            Output(self._beneath, "data-findings"),
            *[Output(self._id(name), "hidden") for name in charts],
            *[Output(graph_id(self._id(name)), "figure") for name in charts],
            *[Output(graph_id(self._id(name)), "style") for name in charts],
            *VIEW_INPUTS,
            self._slow.finished,
            self._slow.awaited,
        )
        def draw(
            query: str,
            colour_scheme: str | None,
            _fitted: Any,
            _verdicts: Any,
            _finished: Any,
            awaited: str | None,
        ) -> Any:
            results = backend.results(query, self.section.every_region)
            why_empty = why_none_included if self.section.needs_included else why_no_neurons
            empty, drawn = why_empty(results), Drawn([])
            with self._slow.requests(backend, results, awaited) as (run_slow, obtain):
                if empty is None and results.table is not None:
                    options, theme = Query(query).parse(self._options), theme_of(colour_scheme)
                    drawn = self.section.drawn(
                        Scene(
                            results.table,
                            results.view.thresholds,
                            options,
                            theme,
                            run_slow,
                            results.finished,
                            obtain,
                            backend.workspace.records,
                        )
                    )
            figures = [
                for_the_room(drawn.charts[name].figure, query) if name in drawn.charts else None
                for name in charts
            ]
            return (
                empty,
                json.dumps([_for_the_page(f) for f in drawn.findings if f.place == "above"]),
                json.dumps([_for_the_page(f) for f in drawn.findings if f.place != "above"]),
                *[figure is None for figure in figures],
                *[figure or no_update for figure in figures],
                *[_style(figure, self._height) for figure in figures],
            )

    def _id(self, chart: str) -> str:
        return f"{self.section.key}-{chart}"


def _style(figure: Mapping[str, Any] | None, usual: str) -> dict[str, str]:
    """A figure that grows with its data sets its own height."""
    height = figure and figure["layout"].get("height")
    return {"height": f"{height}px" if height else usual}


def _for_the_page(finding: Finding) -> dict[str, Any]:
    """assets/findings.js draws it: a table of Dash components would slow every redraw."""
    shown: dict[str, Any] = {"sentence": finding.sentence, "tone": finding.tone}
    shown["folded"] = finding.place == "folded"
    if finding.table is not None:
        header, rows = as_text(finding.table[:_MOST_ROWS_SHOWN])
        shown |= {"header": header, "rows": rows, "more": len(finding.table) - len(rows)}
    return shown
