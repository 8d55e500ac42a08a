"""From what the browser shows, or has saved, to the job that writes its report."""

from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

from dashboard.errors import UserError
from dashboard.findings import circuits, compare
from dashboard.findings.compare.options import CompareOptions
from dashboard.findings.pages import TOPICS
from dashboard.findings.report_job import submit_report, submit_views_report
from dashboard.jobs.queue import Job
from dashboard.ui.backend import Backend
from dashboard.ui.pages import neurons
from dashboard.ui.pages.sections import shown_section
from dashboard.ui.site import current_address
from dashboard.ui.view import AS_LONG_AS, FIGURE, Query


def report_of_view(backend: Backend, path: str, query: Query) -> Job:
    results, options = backend.results(str(query.without(AS_LONG_AS))), query.parse(CompareOptions)
    if not (results.finished or results.selection.maps) or results.pending:
        raise UserError("There is nothing to report until every selected dataset is fitted.")
    if (
        results.finished
        and path != circuits.TOPIC.path
        and (options.by or path == compare.TOPIC.path)
    ):
        options = compare.TOPIC.as_shown(compare.EXPERIMENT, results.datasets, options)
    return submit_report(backend.workspace, results.selection, options)


def report_of_saved_views(backend: Backend) -> Job:
    views, left_out = [], []
    for name, address in backend.workspace.records.views().items():
        try:
            views.append({"name": name, **_request(backend, address)})
        except UserError as error:
            left_out.append(f"The view {name!r} is left out. {error}")
    if not views:
        raise UserError(" ".join(left_out) or "No view is saved yet. Save some under Views.")
    return submit_views_report(backend.workspace, views, left_out)


def _request(backend: Backend, address: str) -> dict[str, Any]:
    parts = urlsplit(address)
    path, query = current_address(backend, parts.path, Query(parts.query))
    results, topic = backend.results(str(query)), next((t for t in TOPICS if t.path == path), None)
    if results.problems or not (
        results.selection.maps if topic and topic.on_maps else results.datasets
    ):
        raise UserError(" ".join(results.problems) or "It has no dataset.")
    if topic is None and path != neurons.PAGE.path:
        raise UserError("It shows no result.")
    section = topic and shown_section(topic, results, query)
    results = backend.results(str(query), bool(section and section.every_region))
    selection = replace(results.selection, fittings=(*results.finished, *results.pending))
    return {
        "selection": selection.request(),
        "section": section and section.key,
        "options": query.parse(topic.options).model_dump(mode="json", exclude_unset=True)
        if topic
        else {},
        "neuron": query.one("neuron") or "",
        "figure": query.one(FIGURE) or "",
    }
