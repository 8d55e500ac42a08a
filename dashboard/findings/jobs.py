"""Every kind of background job, with those that only the findings know how to do."""

from typing import Any

from dashboard.findings.pages import TOPICS
from dashboard.findings.report_job import REPORT_KIND
from dashboard.jobs import kinds
from dashboard.jobs.computations.study import Study
from dashboard.workspace.workspace import Workspace

_METHODS = {method.name: method for topic in TOPICS for method in topic.methods}


def _study(workspace: Workspace, request: dict[str, Any]) -> Study:
    return Study.from_request(workspace.datasets, _METHODS, request)


KINDS = kinds.KINDS | REPORT_KIND | {Study.kind: kinds.computing(_study)}
