"""The queue of background jobs. It is in SQLite so that every server process sees the same."""

import json
import sqlite3
import threading
import time
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

_FORMAT_VERSION = 1
_SCHEMA = f"""
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS jobs (
        key TEXT PRIMARY KEY,
        kind TEXT NOT NULL,
        request TEXT NOT NULL,
        state TEXT NOT NULL,
        stage TEXT NOT NULL,
        share REAL NOT NULL DEFAULT 0,
        seconds_left REAL,
        outcome TEXT NOT NULL DEFAULT '',
        queued_at REAL NOT NULL
    );
    PRAGMA user_version = {_FORMAT_VERSION};
"""
_REPORT_EVERY_S = 0.1
_KEPT_FOR_S = 7 * 86_400


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


@dataclass(frozen=True)
class Job:
    key: str
    """The same work has the same key, so it is queued once."""
    kind: str
    request: dict[str, Any]
    state: State
    stage: str
    share: float
    seconds_left: float | None
    outcome: str
    """The result of a finished job, or the message of a failed one."""
    queued_at: float

    @property
    def active(self) -> bool:
        return self.state in (State.QUEUED, State.RUNNING)


class JobCancelledError(BaseException):
    """Not an `Exception`, so that no handler on the way takes it for a fault."""


class JobQueue:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._local = threading.local()

    def submit(self, key: str, kind: str, request: dict[str, Any], stage: str) -> Job:
        """Queue the job, unless it is queued or running already."""
        self._run(
            """INSERT INTO jobs (key, kind, request, state, stage, queued_at)
               VALUES (?, ?, ?, 'queued', ?, ?)
               ON CONFLICT (key) DO UPDATE SET
                   request = excluded.request, state = 'queued', stage = excluded.stage, share = 0,
                   seconds_left = NULL, outcome = '', queued_at = excluded.queued_at
               WHERE state NOT IN ('queued', 'running')""",
            (key, kind, json.dumps(request), stage, time.time()),
        )
        job = self.get(key)
        assert job is not None
        return job

    def get(self, key: str) -> Job | None:
        return _job(self._run("SELECT * FROM jobs WHERE key = ?", (key,)).fetchone())

    def cancel(self, key: str) -> None:
        self._run(
            "UPDATE jobs SET state = 'cancelled' WHERE key = ? AND state IN ('queued', 'running')",
            (key,),
        )

    def start_next(self) -> Job | None:
        """For the one runner. A job that is marked as running was left by a runner that died."""
        oldest = "SELECT * FROM jobs WHERE state IN ('queued', 'running') ORDER BY queued_at"
        job = _job(self._run(f"{oldest} LIMIT 1", ()).fetchone())
        if job:
            start = "UPDATE jobs SET state = 'running' WHERE key = ? AND state = 'queued'"
            self._run(start, (job.key,))
        return job

    def report(self, key: str, stage: str, share: float, seconds_left: float | None) -> None:
        changed = self._run(
            """UPDATE jobs SET stage = ?, share = ?, seconds_left = ?
               WHERE key = ? AND state = 'running'""",
            (stage, share, seconds_left, key),
        )
        if not changed.rowcount:
            raise JobCancelledError

    def finish(self, key: str, state: State, outcome: str) -> None:
        self._run(
            "UPDATE jobs SET state = ?, outcome = ? WHERE key = ? AND state = 'running'",
            (state, outcome, key),
        )

    def sweep(self) -> None:
        self._run(
            "DELETE FROM jobs WHERE queued_at < ? AND state NOT IN ('queued', 'running')",
            (time.time() - _KEPT_FOR_S,),
        )

    def _run(self, statement: str, values: tuple[Any, ...]) -> sqlite3.Cursor:
        if not hasattr(self._local, "connection"):
            connection = sqlite3.connect(self._path, timeout=30, isolation_level=None)
            connection.executescript(_SCHEMA)
            connection.row_factory = sqlite3.Row
            self._local.connection = connection
        return self._local.connection.execute(statement, values)


class Reporter:
    """A job's `Progress`. It estimates the time left, and raises once the job is cancelled."""

    def __init__(self, queue: JobQueue, job: Job) -> None:
        self._queue, self._key = queue, job.key
        self._stage = ""
        self._reported_at = 0.0
        self._initial_share = 0.0
        self._first_step: tuple[float, float] | None = None

    def __call__(self, stage: str, share: float) -> None:
        now = time.monotonic()
        if stage != self._stage:
            self._stage, self._initial_share, self._first_step = stage, share, None
        elif self._first_step is None and share > self._initial_share:
            # The pace counts from the first result: until then, workers are starting.
            self._first_step = now, share
        elif now - self._reported_at < _REPORT_EVERY_S:
            return
        self._reported_at = now
        seconds_left = None
        if self._first_step and share > self._first_step[1]:
            since, share_then = self._first_step
            seconds_left = (now - since) * (1 - share) / (share - share_then)
        self._queue.report(self._key, stage, share, seconds_left)


def _job(row: sqlite3.Row | None) -> Job | None:
    if row is None:
        return None
    fields = dict(row)
    fields.update(request=json.loads(row["request"]), state=State(row["state"]))
    return Job(**fields)
