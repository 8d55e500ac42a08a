"""The pages that show sections of findings, a tab for each: Hierarchy, Distributions and so on."""

from dash import Dash, html
from dash.development.base_component import Component

from dashboard.findings.basis import MAPS, Basis
from dashboard.findings.section import Section
from dashboard.findings.topic import Topic
from dashboard.ui.backend import Backend, Results
from dashboard.ui.page import Page
from dashboard.ui.pages.sections import no_maps
from dashboard.ui.pages.sections.option_controls import option_controls
from dashboard.ui.pages.sections.section_view import SectionView
from dashboard.ui.parts import link
from dashboard.ui.view import Query


def shown_section(topic: Topic, results: Results, query: Query) -> Section:
    asked = [own for own in _possible(topic, results) if own.key == query.one("tab")]
    return (asked or _offered(topic, results) or topic.sections)[0]


def _possible(topic: Topic, results: Results) -> list[Section]:
    return [own for own in topic.sections if not own.needs or results.has(own.needs)]


def _offered(topic: Topic, results: Results) -> list[Section]:
    return [own for own in _possible(topic, results) if own.fills(results.datasets)]


def sections_page(topic: Topic, under_more: bool = False) -> Page:
    views = {section.key: SectionView(section, topic.options) for section in topic.sections}

    def basis(results: Results, query: Query) -> Basis:
        if topic.on_maps and not results.datasets:
            return MAPS
        datasets = results.selection.maps if topic.on_maps else results.datasets
        return topic.basis_of(
            shown_section(topic, results, query), datasets, query.parse(topic.options)
        )

    def layout(backend: Backend, query: Query) -> Component:
        options, results = query.parse(topic.options), backend.results(str(query))
        section, others = shown_section(topic, results, query), _offered(topic, results)
        tabs = [
            link(own.title, "", f"tab={own.key}", className="current" * (own is section))
            for own in topic.sections
            if own is section or own in others
        ]
        lead = html.Nav(tabs, className="tabs") if len(tabs) > 1 else html.H2(section.title)
        controls = option_controls(topic, section.options, options, results)
        has_settings = not topic.on_maps or any(len(d.maps.grids) for d in results.selection.maps)
        settings = html.Details(
            [
                html.Summary("Settings"),
                html.Div(
                    option_controls(topic, section.settings, options, results),
                    className="toolbar options",
                ),
            ],
            open=bool(options.model_fields_set.intersection(section.settings)),
            className="section-settings",
        )
        return html.Div(
            [
                html.Div([lead, *controls], className="toolbar options"),
                *[settings] * bool(section.settings and has_settings),
                views[section.key].layout(),
            ]
        )

    def register(app: Dash, backend: Backend) -> None:
        for view in views.values():
            view.register(app, backend)
        if topic.on_maps:
            no_maps.register(app, backend)

    return Page(
        topic.path,
        topic.title,
        layout,
        topic.options,
        register,
        topic.manual or f"{topic.title.lower()}.md",
        basis,
        is_offered=lambda results: not under_more or bool(_offered(topic, results)),
        under_more=under_more,
        parts={view.name: view.draw for view in views.values()},
    )
