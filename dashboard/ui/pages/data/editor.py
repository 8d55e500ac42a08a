"""Edit a stored dataset: its name, labels, regions, observed time and side tables."""

from enum import StrEnum
from pathlib import Path
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, dcc, html, no_update
from dash.development.base_component import Component

from dashboard.errors import UserError
from dashboard.figures.theme import theme_of
from dashboard.readers.group_labels import says_what_matched
from dashboard.readers.side_tables import SIDE_TABLES
from dashboard.recording.contents import LABELS
from dashboard.recording.timeline import WHOLE_SESSION
from dashboard.ui.backend import Backend
from dashboard.ui.ids import Shell
from dashboard.ui.navigation import navigate
from dashboard.ui.pages.data import label_editor, label_grids, summary
from dashboard.ui.pages.data.dropzone import chooser
from dashboard.ui.parts import card, link, notice, toolbar
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.editing import Edit, Relabelling, says_what_was_attached

_MOST_INTERVALS_SHOWN = 2000
_TITLES = {"units": "Labels"}


class Id(StrEnum):
    TARGET = "edit-target"
    NAME = "edit-name"
    REGIONS = "edit-regions"
    OBSERVED = "edit-observed"
    ATTACHED = "edit-attached"
    """assets/upload.js sets it once a table has arrived."""
    SAVE = "edit-save"
    MESSAGE = "edit-message"
    SUMMARY = "edit-summary"


_FORM = {
    "target": State(Id.TARGET, "data"),
    "name": State(Id.NAME, "value"),
    "for_all": {label: State(f"edit-all-{label}", "value") for label in LABELS},
    "labels": label_editor.FORM,
    "regions": State(Id.REGIONS, "rowData"),
    "observed": State(Id.OBSERVED, "value"),
}


def layout(backend: Backend, dataset_id: str) -> Component:
    try:
        dataset = backend.workspace.datasets.get(dataset_id)
        observed = _observed_text(dataset)
    except UserError as error:
        return notice("Nothing to edit", f"{error} ", link("Back to the datasets", "/data"))
    fields = [dmc.TextInput(id=Id.NAME, label="Name", value=dataset.manifest.name, size="xs")]
    fields += [
        dmc.TextInput(
            id=f"edit-all-{label}",
            label=f"{label.capitalize()} of every neuron",
            placeholder="As below",
            size="xs",
        )
        for label in LABELS
    ]
    kinds = SIDE_TABLES if dataset.has_spikes else ("units",)
    intervals = dmc.Textarea(
        id=Id.OBSERVED,
        value=observed,
        label="Observed intervals",
        disabled=not observed,
        size="xs",
        autosize=True,
        minRows=3,
        maxRows=8,
        display="block" if observed else "none",
        description="Spikes outside them are not analysed, and rates count only this time.",
    )
    return html.Div(
        [
            toolbar(
                html.H2(f"Edit {dataset.title}"),
                link("Back", "/data", className="small-button"),
                dmc.Button("Save", id=Id.SAVE, size="xs"),
            ),
            html.Div(_what_matched(dataset), id=Id.MESSAGE),
            html.Section(fields, className="card form-row"),
            html.Div(
                [
                    label_editor.layout(dataset),
                    card(
                        "Regions",
                        "An area is your name for a place. It is pooled under its region.",
                        label_grids.region_grid(Id.REGIONS, dataset),
                    ),
                    html.Div(id=Id.SUMMARY),
                    card(
                        "Attach a table",
                        "Labels can be your sheet of animals, sessions or units, as it is. A table "
                        "is saved at once, with your other changes.",
                        html.Div(
                            [
                                chooser(
                                    _TITLES.get(kind, kind.capitalize()),
                                    "upload-table",
                                    attach=kind,
                                )
                                for kind in kinds
                            ],
                            className="button-row",
                        ),
                        intervals,
                    ),
                ],
                className="editor",
            ),
            dcc.Store(Id.TARGET, data={"id": dataset.id, "revision": dataset.manifest.revision}),
            dcc.Store(Id.ATTACHED),
        ]
    )


def register(app: Dash, backend: Backend) -> None:
    workspace = backend.workspace
    label_editor.register(app, backend, State(Id.TARGET, "data"))

    @app.callback(
        Output(Id.SUMMARY, "children"),
        Input(Id.TARGET, "data"),
        Input(Shell.THEME, "computedColorScheme"),
    )
    def summarise(target: dict[str, Any], colour_scheme: str | None) -> Component:
        return summary.layout(workspace.datasets.get(target["id"]), theme_of(colour_scheme))

    @app.callback(
        output=Output(Id.MESSAGE, "children"),
        inputs={"clicks": Input(Id.SAVE, "n_clicks"), "attached": Input(Id.ATTACHED, "data")},
        state={"form": _FORM},
        prevent_initial_call=True,
    )
    def save(clicks: int | None, attached: dict[str, str] | None, form: dict[str, Any]) -> Any:
        if not (clicks or attached):
            return no_update
        attachment = attached if ctx.triggered_id == Id.ATTACHED else None
        try:
            dataset = label_editor.unchanged(backend, form["target"])
            with workspace.scratch.folder() as scratch:
                tables = {}
                if (form["observed"] or "") != _observed_text(dataset):
                    tables["observed"] = scratch / "Observed intervals"
                    tables["observed"].write_text(form["observed"], encoding="utf-8")
                if attachment and attachment["kind"] in SIDE_TABLES:
                    tables[attachment["kind"]] = workspace.uploads.paths(attachment["upload"])[0]
                workspace.datasets.edit(dataset.id, _edit_from(form, dataset, tables))
        except UserError as error:
            return dmc.Alert(str(error), title="Nothing was saved", color="red", mb="xs")
        finally:
            if attachment:
                workspace.uploads.discard(attachment["upload"])
        navigate("/data", edit=dataset.id if attachment else None, regions=None)
        return no_update


def _edit_from(form: dict[str, Any], dataset: Dataset, tables: dict[str, Path]) -> Edit:
    everyone = range(len(dataset.neurons))
    for_all = [
        Relabelling(everyone, label, text)
        for label, text in form["for_all"].items()
        if (text or "").strip()
    ]
    return Edit(
        name=form["name"] or "",
        labels=[*for_all, *label_editor.changes(dataset, form["labels"])],
        regions=label_grids.changed_regions(dataset, form["regions"]),
        side_tables=tables,
    )


def _what_matched(dataset: Dataset) -> Component | None:
    """Said at the top while a table is the last thing that was added."""
    last = next(reversed(dataset.manifest.notes), "")
    is_attached = says_what_matched(last) or says_what_was_attached(last)
    return dmc.Alert(last, title="Table attached", mb="xs") if is_attached else None


def _observed_text(dataset: Dataset) -> str:
    if not dataset.has_spikes or len(observed := dataset.timeline.observed) > _MOST_INTERVALS_SHOWN:
        return ""
    columns = [*["session"] * bool(observed["session"].any()), "start_s", "stop_s"]
    return observed[observed["neuron"] == WHOLE_SESSION][columns].to_csv(
        index=False, lineterminator="\n"
    )
