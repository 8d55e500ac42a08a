"""A job's progress bar, time left and buttons."""

from typing import Any

import dash_mantine_components as dmc
from dash import dcc, html, set_props
from dash.development.base_component import Component

from dashboard.phrases import duration
from dashboard.workspace.jobs import Job, State

_POLL_MS = 300


class JobPanel:
    """Its parts stay in place and only their props change, so no click is lost to a redraw."""

    def __init__(self, name: str) -> None:
        self.root, self.label, self.bar = f"{name}-job", f"{name}-label", f"{name}-bar"
        self.cancel, self.retry, self.poll = f"{name}-cancel", f"{name}-retry", f"{name}-poll"

    def layout(self) -> Component:
        button: dict[str, Any] = {"size": "compact-sm", "variant": "default"}
        return html.Div(
            [
                html.Span(id=self.label, role="status"),
                dmc.Progress(id=self.bar, value=0, size="lg", transitionDuration=_POLL_MS),
                dmc.Button("Cancel", id=self.cancel, **button),
                dmc.Button("Resume", id=self.retry, **button),
                dcc.Interval(id=self.poll, interval=_POLL_MS, disabled=True),
            ],
            id=self.root,
            className="job",
            hidden=True,
        )

    def show(self, job: Job | None) -> None:
        """Update the panel from within a callback. It polls for as long as the job is active."""
        set_props(self.root, {"hidden": job is None})
        set_props(self.poll, {"disabled": not (job and job.active)})
        if job:
            set_props(self.label, {"children": _label(job)})
            set_props(self.bar, {"value": round(100 * job.share)})
            set_props(self.cancel, {"display": "block" if job.active else "none"})
            set_props(
                self.retry,
                {
                    "display": "none" if job.active else "block",
                    "children": "Try again" if job.state == State.FAILED else "Resume",
                },
            )


def _label(job: Job) -> str:
    match job.state:
        case State.QUEUED:
            return f"{job.stage}: waiting for a worker"
        case State.CANCELLED:
            return f"{job.stage}: cancelled at {job.share:.0%}"
        case State.FAILED:
            return f"{job.stage} failed. {job.outcome}"
    if job.seconds_left is None:
        return f"{job.stage}: {job.share:.0%}" if job.share else f"{job.stage}: starting"
    return f"{job.stage}: {job.share:.0%}, about {duration(max(job.seconds_left, 1))} left"
