"""The kinds of background job: how each is asked for, and what it does."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from dashboard.errors import UserError
from dashboard.jobs.computations.base import Computation
from dashboard.jobs.computations.fitting import Fitting
from dashboard.jobs.computations.halves import Halves
from dashboard.jobs.computations.plan import Plan
from dashboard.jobs.computations.selection import Selection, in_regions, no_neurons
from dashboard.jobs.computations.statistic import SlowStatistic
from dashboard.jobs.queue import Job, Reporter, queue_of
from dashboard.readers.options import Progress, ReadOptions
from dashboard.readers.reading import QuestionError, Reading
from dashboard.workspace.catalogue import download, load_catalogue
from dashboard.workspace.dataset import revise
from dashboard.workspace.faults import refuse_if
from dashboard.workspace.importing import draft_dataset
from dashboard.workspace.workspace import Workspace

Kind = Callable[[Workspace, Job, Executor], str]
"""Does a job, and gives its outcome."""

STORING_KINDS = ("import", "download")
"""The other kinds write to the cache alone."""


def submit(workspace: Workspace, work: Computation[Any] | SlowStatistic) -> Job:
    return queue_of(workspace).submit(work.key, work.kind, work.request(), work.stage)


def submit_import(workspace: Workspace, upload_id: str, options: ReadOptions) -> Job:
    """Read an upload into its draft, in place of any earlier reading. The outcome is `Findings`."""
    refuse_if(workspace.read_only)
    workspace.uploads.files(upload_id)  # Only an upload's id may become the key.
    queue_of(workspace).cancel(upload_id)
    request = options.model_dump(mode="json")
    return queue_of(workspace).submit(upload_id, "import", request, "Reading the files")


def submit_download(workspace: Workspace, entry_key: str) -> Job:
    """Download and store a dataset from the catalogue. The outcome is its id."""
    refuse_if(workspace.read_only)
    stage = f"Downloading {load_catalogue()[entry_key].name}"
    return queue_of(workspace).submit(
        download_key(entry_key), "download", {"entry": entry_key}, stage
    )


def download_key(entry_key: str) -> str:
    return f"download/{entry_key}"


def downloaded(workspace: Workspace, entry_key: str) -> str | None:
    """The id under which an entry of the catalogue is stored."""
    path = load_catalogue()[entry_key].path
    return next((d.id for d in workspace.datasets.readable() if d.manifest.source == path), None)


def resubmit(workspace: Workspace, job: Job) -> Job:
    """Queue a cancelled or failed job again."""
    refuse_if(workspace.read_only and job.kind in STORING_KINDS)
    return queue_of(workspace).submit(job.key, job.kind, job.request, job.stage)


def rebuilt(
    workspace: Workspace, request: dict[str, Any], progress: Progress
) -> tuple[Selection, pd.DataFrame]:
    """A selection and its neurons, as they are now: verdicts may have changed since the request."""
    asked = Selection.from_request(workspace.datasets, request)
    selection = Selection.now(
        workspace.records, asked.fittings, asked.regions, asked.thresholds, asked.where, asked.maps
    )
    if not selection.fittings:
        return selection, no_neurons()
    tables = [fitting.run(workspace.cache, None, progress) for fitting in selection.fittings]
    return selection, selection.judged(in_regions(tables, selection.regions), workspace.records)


def _analyse(home: Path, job: Job) -> str:
    workspace, request = Workspace(home), job.request
    progress = Reporter(queue_of(workspace), job)
    selection, table = rebuilt(workspace, request["selection"], progress)
    SlowStatistic(request["name"], selection, request["parameters"]).run(
        table, workspace.cache, progress
    )
    return ""


def _import(home: Path, job: Job) -> str:
    workspace = Workspace(home)
    paths = workspace.uploads.paths(job.key)
    with workspace.scratch.folder() as scratch:
        reading = Reading(ReadOptions(**job.request), scratch, Reporter(queue_of(workspace), job))
        try:
            workspace.uploads.keep_draft(job.key, draft_dataset(paths, reading))
        except UserError as error:
            reading.findings.problem = str(error)
            reading.findings.likely = error.likely if isinstance(error, QuestionError) else {}
    return reading.findings.model_dump_json()


def _download(home: Path, job: Job) -> str:
    workspace, entry = Workspace(home), load_catalogue()[job.request["entry"]]
    if stored := downloaded(workspace, job.request["entry"]):  # By a run that was then killed.
        return stored
    with workspace.scratch.folder() as scratch:
        reading = Reading(ReadOptions(), scratch, Reporter(queue_of(workspace), job))
        draft = draft_dataset(
            [download(entry, reading.new_folder(), reading.progress)], reading, entry.name
        )
        credited = replace(
            draft.contents(), notes=(f"Credit: {entry.credit}.", *draft.manifest.notes)
        )
        reading.progress("Storing the dataset", 1)
        return workspace.datasets.add(revise(draft, credited, source=entry.path)).id


@dataclass(frozen=True)
class InAWorker:
    """A job that is one step, so that a file that crashes its parser spares the server.

    It opens the workspace, so the runner keeps it on this machine.
    """

    work: Callable[[Path, Job], str]

    def __call__(self, workspace: Workspace, job: Job, executor: Executor) -> str:
        return executor.submit(self.work, workspace.home, job).result()


def computing(rebuild: Callable[[Workspace, dict[str, Any]], Computation[Any]]) -> Kind:
    """A job that runs a computation, given how to make that from the job's request."""

    def run(workspace: Workspace, job: Job, executor: Executor) -> str:
        progress = Reporter(queue_of(workspace), job)
        rebuild(workspace, job.request).run(workspace.cache, executor, progress)
        return ""

    return run


KINDS: dict[str, Kind] = {
    Fitting.kind: computing(lambda space, request: Fitting.from_request(space.datasets, request)),
    Halves.kind: computing(
        lambda space, request: Halves(Fitting.from_request(space.datasets, request))
    ),
    Plan.kind: computing(lambda _, request: Plan(**request)),
    SlowStatistic.kind: InAWorker(_analyse),
    "import": InAWorker(_import),
    "download": InAWorker(_download),
}
