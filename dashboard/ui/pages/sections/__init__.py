"""The pages that show sections of findings, a tab for each: Hierarchy, Distributions and so on."""

from collections.abc import Sequence

from dash import Dash, html
from dash.development.base_component import Component

from dashboard.findings.section import Options, Section
from dashboard.ui.backend import Backend
from dashboard.ui.page import Page
from dashboard.ui.pages.sections.option_controls import option_controls
from dashboard.ui.pages.sections.section_view import SectionView
from dashboard.ui.parts import link
from dashboard.ui.view import Query


def sections_page(title: str, sections: Sequence[Section]) -> Page:
    views = [SectionView(section) for section in sections]

    def layout(backend: Backend, query: Query) -> Component:
        options = query.parse(Options)
        view = next((view for view in views if view.section.key == options.tab), views[0])
        tabs = [
            link(
                section.title,
                "",
                f"tab={section.key}",
                className="current" if section is view.section else "",
            )
            for section in sections
        ]
        controls = option_controls(
            view.section.options, options, backend.results(str(query)).datasets
        )
        return html.Div(
            [
                html.Div(
                    [html.Nav(tabs, className="tabs"), *controls], className="toolbar options"
                ),
                view.layout(),
            ]
        )

    def register(app: Dash, backend: Backend) -> None:
        for view in views:
            view.register(app, backend)

    return Page(f"/{title.lower()}", title, Options, layout, register)
