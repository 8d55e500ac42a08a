"""Starts the fits that the view needs, and follows them above every page."""

from collections.abc import Sequence

import dash_mantine_components as dmc
from dash import ClientsideFunction, Dash, Input, State, ctx, set_props

from dashboard.jobs import queue
from dashboard.jobs.computations.fitting import expected_time
from dashboard.jobs.computations.selection import caveats_of
from dashboard.jobs.kinds import submit
from dashboard.jobs.queue import queue_of
from dashboard.phrases import counted
from dashboard.ui.backend import Backend, Results
from dashboard.ui.ids import Shell
from dashboard.ui.job_panel import JobPanel
from dashboard.ui.live import Answer, Asked
from dashboard.ui.page import Page
from dashboard.ui.sidebar import count_lines
from dashboard.ui.site import page_at
from dashboard.ui.view import Query

FIT_PANEL = JobPanel("fit")


def follow(pages: Sequence[Page], backend: Backend, asked: Asked, answer: Answer) -> None:
    basis, results = page_at(pages, asked.path).grounds(backend, Query(asked.query))
    job = _foremost_job(backend, results)
    if job is None and results.pending:
        _ask_to_start(results)
    else:
        FIT_PANEL.show(job)
    problems = [dmc.Alert(text, color="red", p="xs") for text in results.problems]
    caveats = caveats_of([*results.finished, *results.pending])
    problems += [dmc.Alert(text, color="yellow", p="xs") for text in caveats]
    answer.fitted = results.signature
    answer.texts[Shell.COUNT], details = count_lines(results, basis)
    set_props(Shell.COUNT_DETAIL, {"children": details})
    set_props(Shell.PROBLEMS, {"children": problems})


def register(app: Dash, backend: Backend) -> None:
    app.clientside_callback(
        ClientsideFunction("live", "poll"),
        Input(FIT_PANEL.poll, "n_intervals"),
        prevent_initial_call=True,
    )

    @app.callback(
        Input(FIT_PANEL.cancel, "n_clicks"),
        Input(FIT_PANEL.retry, "n_clicks"),
        State(Shell.QUERY, "data"),
        prevent_initial_call=True,
    )
    def cancel_or_resume(_cancel: int, _resume: int, query: str) -> None:
        for fitting in backend.results(query).pending:
            if ctx.triggered_id == FIT_PANEL.cancel:
                queue_of(backend.workspace).cancel(fitting.key)
            else:
                submit(backend.workspace, fitting)
        set_props(FIT_PANEL.poll, {"disabled": False})


def _ask_to_start(results: Results) -> None:
    n_neurons = sum(len(fitting.dataset.neurons) for fitting in results.pending)
    wait = f"Fitting {counted(n_neurons, 'neuron')} will take {expected_time(results.pending)}."
    set_props(FIT_PANEL.root, {"hidden": False})
    set_props(FIT_PANEL.poll, {"disabled": True})
    set_props(FIT_PANEL.label, {"children": wait})
    set_props(FIT_PANEL.bar, {"value": 0})
    set_props(FIT_PANEL.cancel, {"display": "none"})
    set_props(FIT_PANEL.retry, {"display": "block", "children": "Start"})


def _foremost_job(backend: Backend, results: Results) -> queue.Job | None:
    """Queue what is missing, but leave a costly, cancelled or failed job to the user."""
    workspace, waiting = backend.workspace, []
    for fitting in results.pending:
        job = queue_of(workspace).get(fitting.key)
        if job is None or job.state == queue.State.DONE:
            if fitting.estimator.is_costly:
                continue
            job = submit(workspace, fitting)
        waiting.append(job)
    if any(job.active for job in waiting):
        backend.runner.wake()
    return min(waiting, key=lambda job: (not job.active, job.queued_at), default=None)
