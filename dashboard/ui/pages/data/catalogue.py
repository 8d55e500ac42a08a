"""Public datasets, each one click away."""

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, State, ctx, dcc, html, set_props
from dash.development.base_component import Component

from dashboard.ui.backend import Backend
from dashboard.ui.job_panel import JobPanel
from dashboard.ui.navigation import open_dataset
from dashboard.ui.parts import toolbar
from dashboard.workspace import jobs
from dashboard.workspace.catalogue import load_catalogue
from dashboard.workspace.tasks import submit_download

_PANEL = JobPanel("download")
_FOLLOWED = "download-followed"


def layout() -> Component:
    cards = [
        html.Section(
            [
                toolbar(
                    html.H3(entry.name),
                    dmc.Button(
                        f"Download {entry.megabytes:g} MB",
                        id={"download": key},
                        variant="light",
                        size="compact-sm",
                    ),
                ),
                html.P(entry.description),
                html.P(f"Credit: {entry.credit}.", className="hint"),
            ],
            className="card",
        )
        for key, entry in load_catalogue().items()
    ]
    return html.Div(
        [
            html.H2("Public datasets"),
            _PANEL.layout(),
            html.Div(cards, className="two-columns"),
            dcc.Store(_FOLLOWED),
        ],
        className="catalogue",
    )


def register(app: Dash, backend: Backend) -> None:
    workspace = backend.workspace

    def start(entry_key: str) -> None:
        path = load_catalogue()[entry_key].path
        if stored := [
            item for item in workspace.datasets.readable() if item.manifest.source == path
        ]:
            open_dataset(stored[0].id)
            return
        job = submit_download(workspace, entry_key)
        set_props(_FOLLOWED, {"data": job.key})
        _PANEL.show(job)
        backend.runner.wake()

    @app.callback(Input({"download": ALL}, "n_clicks"), prevent_initial_call=True)
    def download(clicks: list[int | None]) -> None:
        if any(clicks):
            start(ctx.triggered_id["download"])

    @app.callback(
        Input(_PANEL.poll, "n_intervals"), State(_FOLLOWED, "data"), prevent_initial_call=True
    )
    def follow(_: int, key: str | None) -> None:
        job = workspace.jobs.get(key or "")
        is_done = job is not None and job.state == jobs.State.DONE
        _PANEL.show(None if is_done else job)
        if job and is_done:
            open_dataset(job.outcome)
        elif job and job.active:
            backend.runner.wake()

    @app.callback(
        Input(_PANEL.cancel, "n_clicks"),
        Input(_PANEL.retry, "n_clicks"),
        State(_FOLLOWED, "data"),
        prevent_initial_call=True,
    )
    def cancel_or_retry(_cancel: Any, _retry: Any, key: str | None) -> None:
        if job := workspace.jobs.get(key or ""):
            if ctx.triggered_id == _PANEL.cancel:
                workspace.jobs.cancel(job.key)
            else:
                start(job.request["entry"])
