"""Every kind of background job, with those that only the findings know how to do."""

from concurrent.futures import Executor

from dashboard.findings.pages import TOPICS
from dashboard.findings.report_job import REPORT_TASK
from dashboard.workspace import tasks
from dashboard.workspace.jobs import Job, Reporter
from dashboard.workspace.planning import Plan
from dashboard.workspace.studies import Study
from dashboard.workspace.workspace import Workspace

_METHODS = {method.name: method for topic in TOPICS for method in topic.methods}


def _study(workspace: Workspace, job: Job, executor: Executor) -> str:
    study = Study.from_request(workspace.datasets, _METHODS, job.request)
    study.run(workspace.cache, executor, Reporter(workspace.jobs, job))
    return ""


def _plan(workspace: Workspace, job: Job, executor: Executor) -> str:
    Plan(**job.request).run(workspace.cache, executor, Reporter(workspace.jobs, job))
    return ""


TASKS = tasks.TASKS | REPORT_TASK | {Study.kind: _study, Plan.kind: _plan}
