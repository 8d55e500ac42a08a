"""An upload as it was read, to be corrected or accepted before anything is stored."""

from enum import StrEnum
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.development.base_component import Component

from dashboard.errors import UserError
from dashboard.figures.theme import theme_of
from dashboard.jobs import queue
from dashboard.jobs.kinds import submit_import
from dashboard.jobs.queue import queue_of
from dashboard.readers.options import ReadOptions
from dashboard.readers.reading import Findings
from dashboard.ui.backend import Backend
from dashboard.ui.ids import Shell
from dashboard.ui.job_panel import JobPanel
from dashboard.ui.navigation import navigate, open_dataset
from dashboard.ui.pages.data import corrections, summary
from dashboard.ui.parts import link, notice, toolbar
from dashboard.workspace.editing import Edit

_PANEL = JobPanel("import")


class Id(StrEnum):
    UPLOAD = "import-upload"
    RESULT = "import-result"
    FORM = "import-form"
    NAME = "import-name"
    ACCEPT = "import-accept"
    DISCARD = "import-discard"


def layout(backend: Backend, upload_id: str) -> Component:
    try:
        backend.workspace.uploads.files(upload_id)
    except UserError as error:
        return notice("Nothing to import", f"{error} ", link("Back to the datasets", "", "upload"))
    return html.Div(
        [
            toolbar(
                html.H2("Check the import"),
                dmc.Button("Discard", id=Id.DISCARD, variant="default", size="xs"),
                dmc.Button("Add dataset", id=Id.ACCEPT, disabled=True, size="xs"),
            ),
            _PANEL.layout(),
            html.Div(
                [
                    html.Div(id=Id.RESULT),
                    html.Section(
                        [dmc.TextInput(id=Id.NAME, label="Name", size="xs"), html.Div(id=Id.FORM)],
                        className="card form",
                    ),
                ],
                className="import",
            ),
            dcc.Store(Id.UPLOAD, data=upload_id),
        ]
    )


def register(app: Dash, backend: Backend) -> None:
    workspace = backend.workspace

    def read_again(upload_id: str, options: ReadOptions) -> None:
        _PANEL.show(submit_import(workspace, upload_id, options))
        set_props(Id.ACCEPT, {"disabled": True})
        backend.runner.wake()

    @app.callback(
        Output(Id.RESULT, "children"),
        Output(Id.FORM, "children"),
        Output(Id.ACCEPT, "disabled"),
        Output(Id.NAME, "placeholder"),
        Input(_PANEL.poll, "n_intervals"),
        Input(Shell.THEME, "computedColorScheme"),
        State(Id.UPLOAD, "data"),
    )
    def follow(_: int, colour_scheme: str | None, upload_id: str) -> Any:
        if upload_id not in workspace.uploads.ids():  # It was added or discarded in another tab.
            navigate("/data")
            return no_update
        job = queue_of(workspace).get(upload_id) or submit_import(
            workspace, upload_id, ReadOptions()
        )
        is_read = job.state in (queue.State.DONE, queue.State.FAILED)
        _PANEL.show(None if is_read else job)
        if not is_read:
            backend.runner.wake()
            return no_update, no_update, True, no_update
        failed = job.state == queue.State.FAILED
        findings = (
            Findings(problem=job.outcome) if failed else Findings.model_validate_json(job.outcome)
        )
        form = corrections.form(ReadOptions(**job.request), findings)
        if findings.problem:
            return corrections.question(findings), form, True, ""
        if not workspace.uploads.has_draft(upload_id):  # The server died just as it was added.
            read_again(upload_id, ReadOptions(**job.request))
            return no_update
        draft = workspace.uploads.draft(upload_id)
        return summary.layout(draft, theme_of(colour_scheme)), form, False, draft.manifest.name

    @app.callback(
        Input(corrections.field_id(ALL), "value"),
        Input(corrections.shortcut_id(ALL), "n_clicks"),
        State(corrections.DRAWN, "data", allow_optional=True),
        State(Id.UPLOAD, "data", allow_optional=True),
        prevent_initial_call=True,
    )
    def correct(_values: Any, _clicks: Any, drawn: Any, upload_id: str | None) -> None:
        if drawn and upload_id:
            corrected = corrections.corrected(drawn, *ctx.inputs_list)
            job = queue_of(workspace).get(upload_id)
            if job and corrected and corrected != ReadOptions(**job.request):
                read_again(upload_id, corrected)

    @app.callback(
        Input(_PANEL.cancel, "n_clicks"),
        Input(_PANEL.retry, "n_clicks"),
        State(Id.UPLOAD, "data"),
        prevent_initial_call=True,
    )
    def cancel_or_resume(_cancel: int, _resume: int, upload_id: str) -> None:
        if ctx.triggered_id == _PANEL.cancel:
            queue_of(workspace).cancel(upload_id)
        elif ctx.triggered_id == _PANEL.retry and (job := queue_of(workspace).get(upload_id)):
            read_again(upload_id, ReadOptions(**job.request))

    @app.callback(
        Input(Id.ACCEPT, "n_clicks"),
        State(Id.UPLOAD, "data"),
        State(Id.NAME, "value"),
        prevent_initial_call=True,
        running=[(Output(Id.ACCEPT, "loading"), True, False)],
    )
    def accept(clicks: int | None, upload_id: str, name: str | None) -> None:
        job = queue_of(workspace).get(upload_id)
        if not (clicks and job and job.state == queue.State.DONE):
            return
        if Findings.model_validate_json(job.outcome).problem:
            return
        draft = Edit(name=(name or "").strip() or None).apply(workspace.uploads.draft(upload_id))
        dataset = workspace.datasets.add(draft)
        workspace.uploads.discard(upload_id)
        open_dataset(dataset.id, "/circuits" if dataset.has_maps else "/hierarchy")

    @app.callback(
        Input(Id.DISCARD, "n_clicks"), State(Id.UPLOAD, "data"), prevent_initial_call=True
    )
    def discard(clicks: int | None, upload_id: str) -> None:
        if clicks:
            queue_of(workspace).forget(upload_id)
            workspace.uploads.discard(upload_id)
            navigate("/data", upload=None)
