"""One section on a page. Its parts stay in place and only their props change, which is quick."""

import json
from typing import Any

from dash import ClientsideFunction, Dash, html, set_props
from dash.development.base_component import Component

from dashboard.findings.section import Drawn, Finding, Options, Scene, Section
from dashboard.findings.tables import as_text
from dashboard.jobs.computations.selection import no_neurons
from dashboard.ui.backend import Backend
from dashboard.ui.live import Answer, Asked
from dashboard.ui.pages.sections.no_maps import why_no_maps
from dashboard.ui.pages.sections.slow_analyses import SlowAnalyses
from dashboard.ui.parts import figure_card, plot, why_no_neurons, why_none_included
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
        self.name, self._beneath = section.key, f"{section.key}-beneath"
        self._height = _HEIGHTS.get(len(section.charts), _HEIGHTS[2])
        self._slow = SlowAnalyses(section.key)

    def layout(self) -> Component:
        cards = [
            figure_card(self._id(name), title, hint, plot(self._plot_id(name), self._height, True))
            for name, (title, hint) in self.section.charts.items()
        ]
        heading: dict[str, Any] = {"data-folded": self.section.folded}
        live: dict[str, Any] = {"data-live": self.name}
        live["data-awaited"] = self._slow.awaited.component_id
        return html.Div(
            [
                self._slow.layout(),
                html.Div(id=self._empty),
                html.Div(id=self._findings, className="findings" if cards else "findings alone"),
                html.Div(cards, className="two-columns"),
                html.Div(id=self._beneath, className="findings beneath", **heading),
            ],
            **live,
        )

    def register(self, app: Dash, backend: Backend) -> None:
        self._slow.register(app, backend)
        app.clientside_callback(ClientsideFunction("live", "redraw"), self._slow.finished)

    def draw(self, backend: Backend, asked: Asked, answer: Answer) -> None:
        results = backend.results(asked.query, self.section.every_region)
        why_empty = why_none_included if self.section.needs_included else why_no_neurons
        empty = why_no_maps(backend, results) if self.section.on_maps else why_empty(results)
        drawn = Drawn([])
        with self._slow.requests(backend, results, asked.awaited) as (run_slow, obtain):
            if empty is None:
                options, theme = Query(asked.query).parse(self._options), asked.theme
                drawn = self.section.drawn(
                    Scene(
                        no_neurons() if results.table is None else results.table,
                        results.view.thresholds,
                        options,
                        theme,
                        run_slow,
                        results.finished,
                        obtain,
                        backend.workspace.records,
                        results.selection.where,
                        maps=results.selection.maps,
                    )
                )
        set_props(self._empty, {"children": empty})
        for holder, is_above in ((self._findings, True), (self._beneath, False)):
            own = [_for_the_page(f) for f in drawn.findings if (f.place == "above") == is_above]
            answer.attributes[holder] = {"data-findings": json.dumps(own)}
        for name in self.section.charts:
            answer.attributes[self._id(name)] = {"hidden": name not in drawn.charts}
            if name in drawn.charts:
                answer.figures[self._plot_id(name)] = asked.for_the_room(drawn.charts[name].figure)

    def _plot_id(self, chart: str) -> str:
        return f"{self._id(chart)}-plot"

    def _id(self, chart: str) -> str:
        return f"{self.section.key}-{chart}"


def _for_the_page(finding: Finding) -> dict[str, Any]:
    """assets/findings.js draws it: a table of Dash components would slow every redraw."""
    shown: dict[str, Any] = {"sentence": finding.sentence, "tone": finding.tone}
    shown["folded"] = finding.place == "folded"
    if finding.table is not None:
        header, rows = as_text(finding.table[:_MOST_ROWS_SHOWN])
        shown |= {"header": header, "rows": rows, "more": len(finding.table) - len(rows)}
    return shown
