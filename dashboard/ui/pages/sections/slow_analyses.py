"""Runs a section's slow analysis in the background, and redraws the section when it ends."""

import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
from dash import Dash, Input, State, dcc, html, set_props
from dash.development.base_component import Component

from dashboard.findings.section import PendingError
from dashboard.jobs.computations.base import Computation, Obtain
from dashboard.jobs.computations.fitting import Fitting
from dashboard.jobs.computations.statistic import SlowStatistic, rows_for
from dashboard.jobs.kinds import submit
from dashboard.jobs.queue import queue_of
from dashboard.ui.backend import Backend, Results
from dashboard.ui.job_panel import JobPanel


class SlowAnalyses:
    def __init__(self, name: str) -> None:
        self._panel = JobPanel(name)
        self._finished_id = f"{name}-finished"
        self._watcher_id = f"{name}-watcher"
        self.awaited = State(self._watcher_id, "data")
        """While the page awaits jobs, the name under which the queue knows it."""
        self.finished = Input(self._finished_id, "data")

    def layout(self) -> Component:
        return html.Div(
            [self._panel.layout(), dcc.Store(self._finished_id), dcc.Store(self._watcher_id)]
        )

    @contextmanager
    def requests(
        self, backend: Backend, results: Results, awaited: str | None
    ) -> Iterator[tuple[Callable[[str, Mapping[str, str], str], pd.DataFrame], Obtain]]:
        """Yields a scene's `run_slow` and `obtain`. A job that every view has left is dropped."""
        workspace, pending = backend.workspace, []

        def run_slow(name: str, parameters: Mapping[str, str], measure: str) -> pd.DataFrame:
            analysis = SlowStatistic(name, results.selection, parameters)
            if (result := analysis.finished(workspace.cache)) is not None:
                return rows_for(result, measure)
            pending.append(submit(workspace, analysis))
            raise PendingError(f"{analysis.stage}…")

        def obtain(work: Computation[Any]) -> Any:
            if (result := work.finished(workspace.cache)) is not None:
                return result
            pending.append(submit(workspace, work))
            raise PendingError(f"{work.stage}…")

        yield run_slow, obtain
        if pending or awaited:
            watcher = awaited or secrets.token_hex(8)
            # Fits are never dropped: the sidebar of any page may await them.
            queue_of(workspace).watch_only(
                watcher, [j.key for j in pending if j.kind != Fitting.kind]
            )
            set_props(self._watcher_id, {"data": watcher if pending else None})
            self._panel.follow(pending[0] if pending else None, backend)

    def register(self, app: Dash, backend: Backend) -> None:
        self._panel.register(
            app, backend, lambda job: set_props(self._finished_id, {"data": job.queued_at})
        )
