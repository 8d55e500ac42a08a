"""The report as a background job. Its outcome is the cache key of the page."""

from pathlib import Path
from typing import Any

from dashboard.findings.compare.options import CompareOptions
from dashboard.findings.methods import command_for
from dashboard.findings.pages import TOPICS
from dashboard.findings.report import render_report, without_long_waits
from dashboard.findings.section import Options, Scene
from dashboard.findings.views_report import SavedView, render_views
from dashboard.findings.waiting import waiting_scene
from dashboard.jobs.computations.host import Host
from dashboard.jobs.computations.selection import Selection
from dashboard.jobs.kinds import InAWorker, rebuilt
from dashboard.jobs.queue import Job, Reporter, queue_of
from dashboard.workspace.cache import cache_key
from dashboard.workspace.workspace import Workspace

KEY_PREFIX = "report-"
_STAGE = "Writing the report"
_ONLY_ON_PAGES = {"measure", "statistic"}
_ASKED = {
    *_ONLY_ON_PAGES,
    "group",
    "colour",
    "by",
    "reference",
    "epoch_a",
    "epoch_b",
    "durations",
    "each",
}
_SECTIONS = {section.key: (topic, section) for topic in TOPICS for section in topic.sections}


def submit_report(workspace: Workspace, selection: Selection, options: CompareOptions) -> Job:
    asked = options.model_dump(include=_ASKED)
    return _submit(workspace, {"selection": selection.request(), **asked})


def submit_views_report(
    workspace: Workspace, views: list[dict[str, Any]], left_out: list[str]
) -> Job:
    """Each view has a `name`, a `selection`'s request, a `section`'s key or none, and `options`."""
    return _submit(workspace, {"views": views, "left_out": left_out})


def _submit(workspace: Workspace, request: dict[str, Any]) -> Job:
    return queue_of(workspace).submit(KEY_PREFIX + cache_key(request), "report", request, _STAGE)


def _write(home: Path, job: Job) -> str:
    workspace, request = Workspace(home), job.request
    host = Host(workspace.cache, workspace.records, Reporter(queue_of(workspace), job))

    def opened(asked: dict[str, Any], options: Options) -> tuple[Scene, Selection]:
        selection, table = rebuilt(workspace, asked["selection"], host.progress)
        scene = waiting_scene(selection, table, options, host)
        return without_long_waits(scene, workspace.cache), selection

    def view_of(asked: dict[str, Any]) -> SavedView:
        shown = _SECTIONS.get(asked["section"])
        options = (shown[0].options if shown else Options)(**asked["options"])
        scene, selection = opened(asked, options)
        return SavedView(asked["name"], scene, selection, shown, asked["neuron"], asked["figure"])

    if "views" in request:
        page = render_views(list(map(view_of, request["views"])), request["left_out"])
    else:
        options = CompareOptions(**{key: request[key] for key in _ASKED & request.keys()})
        scene, selection = opened(request, options)
        has_command = not options.model_dump(include=_ONLY_ON_PAGES, exclude_defaults=True)
        page = render_report(scene, selection, command_for(selection, options) * has_command)
    workspace.cache.put_bytes(job.key, page.encode())
    return job.key


REPORT_KIND = {"report": InAWorker(_write)}
