"""Downloads. Each takes the view from its own query string."""

import io
import tempfile
from collections.abc import Callable
from typing import IO, Any

import pandas as pd
from flask import Blueprint, abort, request, send_file

from dashboard.errors import UserError
from dashboard.figures.groups import MEASURES
from dashboard.figures.theme import LIGHT
from dashboard.findings.pages import TOPICS
from dashboard.findings.report_job import KEY_PREFIX
from dashboard.findings.section import PendingError, Scene
from dashboard.jobs.computations.base import Computation
from dashboard.jobs.computations.statistic import SlowStatistic, rows_for
from dashboard.population.export import FIT_WRITERS, write_csv
from dashboard.ui.backend import Backend, Results
from dashboard.ui.pages.neurons.charts import chart_numbers
from dashboard.ui.routes import script_routes
from dashboard.ui.view import Query
from dashboard.workspace import bundle

_CHARTS = {
    f"{section.key}-{chart}": (topic, section, chart)
    for topic in TOPICS
    for section in topic.sections
    for chart in section.charts
}


def export_routes(backend: Backend) -> Blueprint:
    routes, workspace = script_routes("export"), backend.workspace

    def download(name: str, write: Callable[[IO[bytes]], None]) -> Any:
        file = tempfile.TemporaryFile(dir=workspace.home)  # noqa: SIM115 - the response closes it.
        write(file)
        file.seek(0)
        return send_file(file, as_attachment=True, download_name=name)

    def finished(every_region: bool = False) -> tuple[Results, pd.DataFrame]:
        results = backend.results(request.query_string.decode(), every_region)
        if results.table is None or results.pending:
            raise UserError("There is nothing to export until every selected dataset is fitted.")
        return results, results.table

    def cached(work: SlowStatistic | Computation[Any]) -> Any:
        """As the page has it. Computing it here would bypass the queue and its limit on cores."""
        if (result := work.finished(workspace.cache)) is None:
            raise PendingError(work.stage)
        return result

    @routes.get("/fits.<ending>")
    def fits(ending: str) -> Any:
        write, table = FIT_WRITERS.get(f".{ending}") or abort(404), finished()[1]
        return download(
            "phy-columns.zip" if ending == "zip" else f"fits.{ending}",
            lambda file: write(table, file),
        )

    @routes.get("/charts/<name>.csv")
    def chart(name: str) -> Any:
        query = Query(request.query_string.decode())
        if name in _CHARTS:
            topic, section, key = _CHARTS[name]
            results, table = finished(section.every_region)
            options = query.parse(topic.options)
            if key in MEASURES:  # The figure of a measure, whichever the view has chosen.
                options = options.model_copy(update={"measure": key})
            scene = Scene(
                table,
                results.view.thresholds,
                options,
                LIGHT,
                lambda analysis, parameters, measure: rows_for(
                    cached(SlowStatistic(analysis, results.selection, parameters)), measure
                ),
                results.finished,
                cached,
                workspace.records,
            )
            drawn = (
                section.drawn(scene).charts.get(key)
                if results.n_included or not section.needs_included
                else None
            )
            numbers = drawn.numbers if drawn else None
        else:
            results, table = finished()
            numbers = chart_numbers(name, results, query.one("neuron"))
        if numbers is None:
            raise UserError("This figure has no numbers to save, or they are still being computed.")
        marked = numbers.assign(simulated=True) if table["simulated"].any() else numbers
        return download(f"{name}.csv", lambda file: write_csv(marked, file))

    @routes.get("/datasets/<dataset_id>")
    def dataset(dataset_id: str) -> Any:
        stored = workspace.datasets.get(dataset_id)
        verdicts = workspace.records.verdicts(stored)
        return download(
            stored.id + bundle.SUFFIX, lambda file: bundle.write_bundle(stored, verdicts, file)
        )

    @routes.get("/reports/<key>")
    def report(key: str) -> Any:
        page = workspace.cache.get_bytes(key) if key.startswith(KEY_PREFIX) else None
        if page is None:
            raise UserError("This report is no longer in the cache. Export it again.")
        return send_file(io.BytesIO(page), as_attachment=True, download_name="report.html")

    return routes
