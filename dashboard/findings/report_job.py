"""The report as a background job. Its outcome is the cache key of the page."""

from pathlib import Path

from dashboard.findings.methods import command_for
from dashboard.findings.report import render_report, without_long_waits
from dashboard.findings.section import Options
from dashboard.findings.waiting import waiting_scene
from dashboard.jobs.computations.host import Host
from dashboard.jobs.computations.selection import Selection
from dashboard.jobs.kinds import InAWorker, rebuilt
from dashboard.jobs.queue import Job, Reporter, queue_of
from dashboard.workspace.cache import cache_key
from dashboard.workspace.workspace import Workspace

KEY_PREFIX = "report-"
_STAGE = "Writing the report"


def submit_report(workspace: Workspace, selection: Selection, options: Options) -> Job:
    request = {"selection": selection.request(), "group": options.group, "colour": options.colour}
    return queue_of(workspace).submit(KEY_PREFIX + cache_key(request), "report", request, _STAGE)


def _write(home: Path, job: Job) -> str:
    workspace = Workspace(home)
    progress = Reporter(queue_of(workspace), job)
    selection, table = rebuilt(workspace, job.request["selection"], progress)
    options = Options(group=job.request["group"], colour=job.request["colour"])
    scene = waiting_scene(
        selection, table, options, Host(workspace.cache, workspace.records, progress)
    )
    scene = without_long_waits(scene, workspace.cache)
    page = render_report(scene, selection, command_for(selection, options))
    workspace.cache.put_bytes(job.key, page.encode())
    return job.key


REPORT_KIND = {"report": InAWorker(_write)}
