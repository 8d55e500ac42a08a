"""The report as a background job. Its outcome is the cache key of the page."""

from pathlib import Path

from dashboard.figures.theme import LIGHT
from dashboard.findings.methods import command_for
from dashboard.findings.report import render_report, without_long_waits
from dashboard.findings.section import Options, Scene
from dashboard.workspace.analyses import running_here
from dashboard.workspace.cache import cache_key
from dashboard.workspace.jobs import Job, Reporter
from dashboard.workspace.selection import Selection
from dashboard.workspace.tasks import in_a_worker, rebuilt
from dashboard.workspace.workspace import Workspace

KEY_PREFIX = "report-"
_STAGE = "Writing the report"


def submit_report(workspace: Workspace, selection: Selection, options: Options) -> Job:
    request = {"selection": selection.request(), "group": options.group, "colour": options.colour}
    return workspace.jobs.submit(KEY_PREFIX + cache_key(request), "report", request, _STAGE)


def _write(home: Path, job: Job) -> str:
    workspace = Workspace(home)
    progress = Reporter(workspace.jobs, job)
    selection, table = rebuilt(workspace, job.request["selection"], progress)
    options = Options(group=job.request["group"], colour=job.request["colour"])
    run_slow = running_here(selection, table, workspace.cache, progress)
    scene = Scene(
        table,
        selection.thresholds,
        options,
        LIGHT,
        run_slow,
        selection.fittings,
        lambda work: work.run(workspace.cache, None, progress),
        workspace.records,
    )
    scene = without_long_waits(scene, workspace.cache)
    page = render_report(scene, selection, command_for(selection, options))
    workspace.cache.put_bytes(job.key, page.encode())
    return job.key


REPORT_TASK = {"report": in_a_worker(_write)}
