"""The pages that show sections of findings, a tab for each: Hierarchy, Distributions and so on."""

from dash import Dash, html
from dash.development.base_component import Component

from dashboard.findings.topic import Topic
from dashboard.ui.backend import Backend
from dashboard.ui.page import Page
from dashboard.ui.pages.sections.option_controls import option_controls
from dashboard.ui.pages.sections.section_view import SectionView
from dashboard.ui.parts import link
from dashboard.ui.view import Query


def sections_page(topic: Topic) -> Page:
    sections = topic.sections
    views = [SectionView(section, topic.options) for section in sections]

    def layout(backend: Backend, query: Query) -> Component:
        options = query.parse(topic.options)
        results = backend.results(str(query))
        offered = [own for own in views if not own.section.needs or results.has(own.section.needs)]
        view = next((view for view in offered if view.section.key == options.tab), views[0])
        tabs = [
            link(
                section.title,
                "",
                f"tab={section.key}",
                className="current" if section is view.section else "",
            )
            for section in (own.section for own in offered)
        ]
        has_choice = results.has("latency_ms") or options.measure == "latency_ms"
        names = [name for name in view.section.options if has_choice or name != "measure"]
        datasets = results.datasets
        controls = option_controls(topic, names, options, datasets)
        settings = html.Details(
            [
                html.Summary("Settings"),
                html.Div(
                    option_controls(topic, view.section.settings, options, datasets),
                    className="toolbar options",
                ),
            ],
            open=bool(options.model_fields_set.intersection(view.section.settings)),
            className="section-settings",
        )
        return html.Div(
            [
                html.Div(
                    [html.Nav(tabs, className="tabs"), *controls], className="toolbar options"
                ),
                *[settings] * bool(view.section.settings),
                view.layout(),
            ]
        )

    def register(app: Dash, backend: Backend) -> None:
        for view in views:
            view.register(app, backend)

    return Page(topic.path, topic.title, topic.options, layout, register)
