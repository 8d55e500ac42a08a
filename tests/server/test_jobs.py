"""The queue and its runner, with real worker processes."""

import os

import pandas as pd
import psutil
import pytest

from benchmarks.processes import eventually, is_alive, job_workers
from dashboard.errors import UserError
from dashboard.workspace.jobs import JobQueue, Reporter, State
from dashboard.workspace.runner import Runner
from dashboard.workspace.workers import run_tasks
from tests.server.steps import begun, die, held, let_go


@pytest.fixture
def start(workspace, tmp_path, monkeypatch):
    """Starts a runner with two workers."""
    monkeypatch.setenv("TAUSCOPE_WORKERS", "2")

    def steps(workspace, job, executor):
        report, names = Reporter(workspace.jobs, job), job.request["steps"]
        todo = [(name, (tmp_path, name)) for name in names if name not in workspace.cache]
        for name, pid in run_tasks(executor, held, todo, lambda: report("Stepping", 0)):
            workspace.cache.put(name, pd.DataFrame({"pid": [pid]}))
        return "stepped"

    tasks = {"steps": steps, "fatal": lambda _, __, executor: executor.submit(die).result()}
    runners, before = [], job_workers(os.getpid())

    def start():
        runners.append(runner := Runner(workspace, tasks))
        runner.watch()
        runner.wake()
        return runner

    yield start
    for runner in runners:
        runner.stop()
    assert job_workers(os.getpid()) == before


def ask(workspace, key, *steps, kind="steps"):
    return workspace.jobs.submit(key, kind, {"steps": steps}, "Stepping")


def ended(workspace, key):
    return eventually(lambda: not (job := workspace.jobs.get(key)).active and job)


def test_jobs_take_turns_on_the_configured_workers(workspace, start, tmp_path):
    ask(workspace, "long", *(f"long{number}" for number in range(6)))
    start(), start()  # As two server processes do.
    eventually(lambda: len(begun(tmp_path)) == 2)
    ask(workspace, "long", "asked-for-twice")
    ask(workspace, "short", "short")
    eventually(lambda: workspace.jobs.get("short").waiting)
    assert len(begun(tmp_path)) == 2

    let_go(tmp_path, "short"), let_go(tmp_path, "long0")
    assert ended(workspace, "short").state == State.DONE
    assert workspace.jobs.get("long").active
    let_go(tmp_path)
    assert ended(workspace, "long").outcome == "stepped"
    assert (len(begun(tmp_path)), len(set(begun(tmp_path)))) == (7, 2)


def test_cancel_ends_a_call_that_would_go_on_and_spares_other_jobs(workspace, start, tmp_path):
    ask(workspace, "mine", "mine"), ask(workspace, "yours", "yours")
    start()
    eventually(lambda: len(begun(tmp_path)) == 2)
    mine = psutil.Process(*begun(tmp_path, "mine"))
    workspace.jobs.cancel("mine")
    eventually(lambda: not is_alive(mine), 30)
    let_go(tmp_path)
    assert ended(workspace, "yours").state == State.DONE
    assert len(begun(tmp_path, "yours")) == 1
    assert workspace.jobs.get("mine").state == State.CANCELLED

    ask(workspace, "mine", "mine")
    assert ended(workspace, "mine").state == State.DONE


def test_a_killed_workers_call_is_made_again(workspace, start, tmp_path):
    ask(workspace, "job", "first", "second")
    start()
    eventually(lambda: len(begun(tmp_path)) == 2)
    psutil.Process(*begun(tmp_path, "first")).kill()
    eventually(lambda: len(begun(tmp_path, "first")) == 2)
    let_go(tmp_path)
    assert ended(workspace, "job").state == State.DONE
    assert len(begun(tmp_path, "second")) == 1


def test_a_call_that_kills_every_worker_fails_with_a_reason(workspace, start):
    ask(workspace, "job", kind="fatal")
    start()
    job = ended(workspace, "job")
    assert (job.state, "lack of memory" in job.outcome) == (State.FAILED, True)


def test_another_runner_resumes_from_what_was_cached_without_being_asked(
    workspace, start, tmp_path
):
    ask(workspace, "job", "first", "second")
    let_go(tmp_path, "first")
    first = start()
    eventually(lambda: "first" in workspace.cache and begun(tmp_path, "second"))
    start()
    first.stop()
    let_go(tmp_path)
    assert ended(workspace, "job").state == State.DONE
    assert [len(begun(tmp_path, name)) for name in ("first", "second")] == [1, 2]


@pytest.mark.parametrize(("step", "state"), [(0, State.FAILED), (0.1, State.QUEUED)])
def test_a_job_that_keeps_stopping_the_server_fails_unless_it_advances(workspace, step, state):
    ask(workspace, "job")
    for attempt in range(8):
        if job := workspace.jobs.start_next():
            workspace.jobs.report(job, "Stepping", attempt * step, None)
        workspace.jobs.requeue_interrupted()
    assert workspace.jobs.get("job").state == state


def test_a_job_is_dropped_only_when_the_last_page_leaves_it(workspace):
    ask(workspace, "job")
    for tab in ("mine", "yours"):
        workspace.jobs.watch_only(tab, ["job"])
    workspace.jobs.watch_only("mine", [])
    assert workspace.jobs.get("job").active
    workspace.jobs.watch_only("yours", ["another"])
    assert workspace.jobs.get("job") is None


def test_visitors_cannot_queue_without_end(tmp_path):
    queue = JobQueue(tmp_path / "jobs.sqlite", most_active=1)
    assert queue.submit("a", "fit", {}, "") == queue.submit("a", "fit", {}, "")
    with pytest.raises(UserError, match="busy"):
        queue.submit("b", "fit", {}, "")


def test_a_damaged_queue_is_replaced_at_the_start(workspace):
    (workspace.home / "jobs" / "jobs.sqlite").write_bytes(b"garbled" * 1000)
    workspace.sweep()
    assert ask(workspace, "job").active
