"""Runs a section's slow analysis in the background, and redraws the section when it ends.

A study of more than a minute says how long it will take, and waits for a click.
"""

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import Dash, Input, State, dcc, html, set_props
from dash.development.base_component import Component

from dashboard.findings.section import PendingError
from dashboard.jobs.computations.base import Computation, Obtain
from dashboard.jobs.computations.fitting import Fitting
from dashboard.jobs.computations.statistic import SlowStatistic, rows_for
from dashboard.jobs.computations.study import Study
from dashboard.jobs.computations.waits import long_wait
from dashboard.jobs.kinds import submit
from dashboard.jobs.queue import queue_of
from dashboard.ui.backend import Backend, Results
from dashboard.ui.job_panel import JobPanel

_AGREED = "+"
_MUCH_SLOWER = 4
_BRIEF_S = 1.0  # The most that a redraw spends on studies of its own.


class SlowAnalyses:
    def __init__(self, name: str) -> None:
        self._panel = JobPanel(name)
        self._finished_id = f"{name}-finished"
        self._watcher_id = f"{name}-watcher"
        self._offer, self._question, self._start = (
            f"{name}-{part}" for part in ("offer", "question", "start")
        )
        self.awaited = State(self._watcher_id, "data")
        """While the page awaits jobs, the name under which the queue knows it. For one redraw
        after a click on Start, it ends in `_AGREED`."""
        self.finished = Input(self._finished_id, "data")

    def layout(self) -> Component:
        question = html.Span(id=self._question, role="status", style={"flex": 1})
        start = dmc.Button("Start", id=self._start, size="compact-sm", variant="default")
        return html.Div(
            [
                self._panel.layout(),
                html.Div([question, start], id=self._offer, className="job", hidden=True),
                dcc.Store(self._finished_id),
                dcc.Store(self._watcher_id),
            ]
        )

    @contextmanager
    def requests(
        self, backend: Backend, results: Results, awaited: str | None
    ) -> Iterator[tuple[Callable[[str, Mapping[str, str], str], pd.DataFrame], Obtain]]:
        """Yields a scene's `run_slow` and `obtain`. A job that every view has left is dropped."""
        workspace, pending = backend.workspace, []
        studies: dict[str, Study] = {}
        is_agreed, spare_s = (awaited or "").endswith(_AGREED), _BRIEF_S

        def is_under_way(work: Study) -> bool:
            job = queue_of(workspace).get(work.key)
            return job is not None and job.active

        def needs_asking(work: Study) -> bool:
            return not (is_agreed or is_under_way(work))

        def run_slow(name: str, parameters: Mapping[str, str], measure: str) -> pd.DataFrame:
            analysis = SlowStatistic(name, results.selection, parameters)
            if (result := analysis.finished(workspace.cache)) is not None:
                return rows_for(result, measure)
            pending.append(submit(workspace, analysis))
            raise PendingError(f"{analysis.stage}…")

        def obtain(work: Computation[Any]) -> Any:
            nonlocal spare_s
            if (result := work.finished(workspace.cache)) is not None:
                return result
            if isinstance(work, Study):
                work = studies.get(work.key, work)
                if work.method.warm_up and work.cost_s < spare_s and not is_under_way(work):
                    spare_s -= work.cost_s
                    return work.run(workspace.cache, None)
                studies[work.key] = work
                if long_wait(work.cost_s) and needs_asking(work):
                    raise PendingError("That is a long job, so it does not start unasked.")
            else:
                pending.append(submit(workspace, work))
            wait = long_wait(work.cost_s)
            raise PendingError(f"{work.stage}{f', which takes {wait}' * bool(wait)}…")

        yield run_slow, obtain
        due = _quickest(studies.values())
        new = [study for study in due if needs_asking(study)]
        wait = long_wait(sum(study.cost_s for study in new))
        pending += [submit(workspace, study) for study in due if not (wait and study in new)]
        if pending or wait or awaited:
            watcher = (awaited or secrets.token_hex(8)).removesuffix(_AGREED)
            # Fits are never dropped: the sidebar of any page may await them.
            keys = [job.key for job in pending if job.kind != Fitting.kind]
            queue_of(workspace).watch_only(watcher, [*keys, *studies])
            # Only a change is sent, or this answer would undo a click on Start made meanwhile.
            if (kept := watcher if pending or wait else None) != awaited:
                set_props(self._watcher_id, {"data": kept})
            self._panel.follow(pending[0] if pending else None, backend)
            set_props(self._offer, {"hidden": not wait})
            if wait:
                set_props(self._question, {"children": f"{new[-1].stage} will take {wait}."})

    def register(self, app: Dash, backend: Backend) -> None:
        self._panel.register(
            app, backend, lambda job: set_props(self._finished_id, {"data": job.queued_at})
        )

        @app.callback(Input(self._start, "n_clicks"), self.awaited, prevent_initial_call=True)
        def start(n_clicks: int | None, awaited: str | None) -> None:
            if n_clicks and awaited:
                set_props(self._watcher_id, {"data": awaited.removesuffix(_AGREED) + _AGREED})
                set_props(self._finished_id, {"data": f"start {n_clicks}"})


def _quickest(studies: Iterable[Study]) -> list[Study]:
    """Much slower ones wait for the next redraw, so that they do not hold up a first figure."""
    ordered = sorted(studies, key=lambda study: study.cost_s)
    return [own for own in ordered if own.cost_s <= _MUCH_SLOWER * ordered[0].cost_s + 1]
