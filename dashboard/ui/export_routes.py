"""Downloads. Each takes the view from its own query string."""

import io
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from typing import IO, Any

from flask import Blueprint, abort, request, send_file

from dashboard.errors import UserError
from dashboard.figures.paper import SIZES, for_paper
from dashboard.findings.report_job import KEY_PREFIX
from dashboard.population.export import FIT_WRITERS, write_csv
from dashboard.ui.backend import Backend
from dashboard.ui.routes import script_routes
from dashboard.ui.saved_charts import finished, saved_chart
from dashboard.ui.view import Query
from dashboard.workspace import bundle


def export_routes(backend: Backend) -> Blueprint:
    routes, workspace = script_routes("export"), backend.workspace

    def download(name: str, write: Callable[[IO[bytes]], None]) -> Any:
        file = tempfile.TemporaryFile(dir=workspace.home)  # noqa: SIM115 - the response closes it.
        write(file)
        file.seek(0)
        return send_file(file, as_attachment=True, download_name=name)

    def query() -> Query:
        return Query(request.query_string.decode())

    @routes.get("/fits.<ending>")
    def fits(ending: str) -> Any:
        write, table = FIT_WRITERS.get(f".{ending}") or abort(404), finished(backend, query())[1]
        return download(
            "phy-columns.zip" if ending == "zip" else f"fits.{ending}",
            lambda file: write(table, file),
        )

    @routes.get("/charts/<name>.csv")
    def chart(name: str) -> Any:
        saved = saved_chart(backend, name, query())
        numbers = saved.chart.numbers
        marked = numbers.assign(simulated=True) if saved.is_simulated else numbers
        return download(f"{name}.csv", lambda file: write_csv(marked, file))

    @routes.get("/figures/<size>/<name>")
    def figure(size: str, name: str) -> Any:
        """For assets/figure_files.js to draw."""
        wanted = SIZES.get(size) or abort(404)
        saved = saved_chart(backend, name, query(), wanted.theme)
        return {
            "figure": for_paper(saved.chart.figure),
            "caption": saved.caption,
            "size": asdict(wanted),
        }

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
