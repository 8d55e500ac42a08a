"""Runs a section's slow analysis in the background, and redraws the section when it ends."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
from dash import Dash, Input, State, ctx, dcc, html, set_props
from dash.development.base_component import Component

from dashboard.findings.section import PendingError
from dashboard.ui.backend import Backend, Results
from dashboard.ui.job_panel import JobPanel
from dashboard.workspace import jobs
from dashboard.workspace.analyses import Analysis, rows_for
from dashboard.workspace.tasks import submit_analysis


class SlowAnalyses:
    def __init__(self, name: str) -> None:
        self._panel = JobPanel(name)
        self._awaited_id, self._finished_id = f"{name}-awaited", f"{name}-finished"
        self.awaited = State(self._awaited_id, "data")
        self.finished = Input(self._finished_id, "data")

    def layout(self) -> Component:
        return html.Div(
            [self._panel.layout(), dcc.Store(self._awaited_id), dcc.Store(self._finished_id)]
        )

    @contextmanager
    def requests(
        self, backend: Backend, results: Results, awaited: str | None
    ) -> Iterator[Callable[[str, Mapping[str, str], str], pd.DataFrame]]:
        """Yields a scene's `run_slow`. A job that the view has moved on from is dropped."""
        workspace, pending = backend.workspace, []

        def run_slow(name: str, parameters: Mapping[str, str], measure: str) -> pd.DataFrame:
            analysis = Analysis(name, results.selection, parameters)
            if (result := analysis.finished(workspace.cache)) is not None:
                return rows_for(result, measure)
            pending.append(submit_analysis(workspace, analysis))
            backend.runner.wake()
            raise PendingError(f"{analysis.stage}…")

        yield run_slow
        job = pending[0] if pending else None
        if awaited and (job is None or job.key != awaited):
            workspace.jobs.cancel(awaited)
        if job or awaited:
            set_props(self._awaited_id, {"data": job and job.key})
            self._panel.show(job)

    def register(self, app: Dash, backend: Backend) -> None:
        panel, queue = self._panel, backend.workspace.jobs

        def redraw(reason: object) -> None:
            set_props(self._finished_id, {"data": reason})

        @app.callback(Input(panel.poll, "n_intervals"), self.awaited, prevent_initial_call=True)
        def follow(n_polls: int, key: str | None) -> None:
            job = queue.get(key or "")
            is_done = job is None or job.state == jobs.State.DONE
            panel.show(None if is_done else job)
            if is_done:
                redraw(["done", n_polls])
            elif job and job.active:
                backend.runner.wake()

        @app.callback(
            Input(panel.cancel, "n_clicks"),
            Input(panel.retry, "n_clicks"),
            self.awaited,
            prevent_initial_call=True,
        )
        def cancel_or_resume(_cancels: Any, n_resumes: Any, key: str | None) -> None:
            if ctx.triggered_id == panel.cancel:
                queue.cancel(key or "")
            elif n_resumes:
                redraw(["resumed", n_resumes])
