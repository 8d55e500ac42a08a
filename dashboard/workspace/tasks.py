"""The kinds of background job: how each is asked for, and what it does."""

from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path

from dashboard.estimators.registry import find_estimator
from dashboard.readers.options import ReadOptions
from dashboard.workspace.fitting import Fitting
from dashboard.workspace.importing import draft_dataset, name_for_upload
from dashboard.workspace.jobs import Job, Reporter
from dashboard.workspace.workspace import Workspace


def submit_fit(workspace: Workspace, fitting: Fitting) -> Job:
    request = {
        "dataset": fitting.dataset.id,
        "estimator": fitting.estimator.name,
        "settings": fitting.settings.model_dump(mode="json"),
    }
    return workspace.jobs.submit(fitting.key, "fit", request, f"Fitting {fitting.dataset.title}")


def submit_import(workspace: Workspace, upload_id: str, options: ReadOptions) -> Job:
    """Read an upload into its draft, in place of any earlier reading."""
    workspace.jobs.cancel(upload_id)
    request = options.model_dump(mode="json")
    return workspace.jobs.submit(upload_id, "import", request, "Reading the files")


def _run_fit(workspace: Workspace, job: Job, executor: Executor) -> str:
    estimator = find_estimator(job.request["estimator"])
    settings = estimator.parse_settings(job.request["settings"])
    fitting = Fitting(workspace.datasets.get(job.request["dataset"]), estimator, settings)
    fitting.run(workspace.cache, executor, Reporter(workspace.jobs, job.key))
    return ""


def _run_import(workspace: Workspace, job: Job, executor: Executor) -> str:
    return executor.submit(_import_in_worker, workspace.home, job).result()


def _import_in_worker(home: Path, job: Job) -> str:
    workspace = Workspace(home)
    files, options = workspace.uploads.files(job.key), ReadOptions(**job.request)
    with workspace.scratch.folder() as scratch:
        progress = Reporter(workspace.jobs, job.key)
        draft = draft_dataset(files, name_for_upload(files), options, scratch, progress)
        workspace.uploads.keep_draft(job.key, draft)
    return ""


TASKS: dict[str, Callable[[Workspace, Job, Executor], str]] = {
    "fit": _run_fit,
    "import": _run_import,
}
