"""Works through the job queue with a pool of worker processes.

Every server process has a runner, but only the one that holds the lock file works. If that
process dies the system frees the lock, and the next runner to be woken carries on.
"""

import logging
import threading
import time
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, Executor
from contextlib import suppress

from filelock import FileLock, Timeout

from dashboard.errors import UserError
from dashboard.workspace.jobs import Job, JobCancelledError, State
from dashboard.workspace.tasks import TASKS, Task
from dashboard.workspace.workers import available_cores, process_pool
from dashboard.workspace.workspace import Workspace

_POLL_S = 0.05
_log = logging.getLogger(__name__)


class Runner:
    def __init__(
        self, workspace: Workspace, tasks: Mapping[str, Task] = TASKS, idle_s: float = 120
    ) -> None:
        """Workers are kept for `idle_s` after the last job, since starting them takes a second."""
        self._workspace, self._tasks = workspace, tasks
        self._workers = available_cores()
        self._idle_s = idle_s
        self._thread: threading.Thread | None = None
        self._starting = threading.Lock()

    def wake(self) -> None:
        """Make sure that the queue is being worked on. Cheap enough to call on every poll."""
        with self._starting:
            if not (self._thread and self._thread.is_alive()):
                self._thread = threading.Thread(target=self._work, name="jobs", daemon=True)
                self._thread.start()

    def _work(self) -> None:
        lock = FileLock(self._workspace.home / "jobs" / "runner.lock", timeout=0)
        with suppress(Timeout, BrokenExecutor), lock, process_pool(self._workers) as pool:
            idle_since = time.monotonic()
            while threading.main_thread().is_alive():
                if job := self._workspace.jobs.start_next():
                    self._run(job, pool)
                    idle_since = time.monotonic()
                elif time.monotonic() - idle_since > self._idle_s:
                    return
                else:
                    time.sleep(_POLL_S)

    def _run(self, job: Job, pool: Executor) -> None:
        jobs = self._workspace.jobs
        try:
            jobs.finish(job.key, State.DONE, self._tasks[job.kind](self._workspace, job, pool))
        except JobCancelledError:
            pass
        except Exception as error:
            # A job cut short by the server's exit stays marked as running, and so resumes.
            if threading.main_thread().is_alive():
                jobs.finish(job.key, State.FAILED, _explained(error))
            if isinstance(error, BrokenExecutor):
                raise


def _explained(error: Exception) -> str:
    if isinstance(error, UserError):
        return str(error)
    _log.error("A job failed", exc_info=error)
    if isinstance(error, BrokenExecutor | MemoryError):
        return "A worker process stopped, perhaps for lack of memory. Try again."
    if isinstance(error, OSError):
        return f"The workspace could not be used ({error.strerror}). Check its disk and try again."
    return f"Tauscope failed unexpectedly ({type(error).__name__}). The server's log has details."
