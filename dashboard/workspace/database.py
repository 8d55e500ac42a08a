"""A versioned SQLite file that several processes and threads use at once."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock

from dashboard.errors import UserError
from dashboard.workspace.disks import is_on_network


class Database:
    def __init__(
        self, path: Path, version: int, schema: str, synchronous: Literal["NORMAL", "FULL"]
    ) -> None:
        """`schema` is run on a file that is new, or of an earlier version."""
        self.path, self._version, self._schema = path, version, schema
        self._synchronous = synchronous
        self._local = threading.local()

    def run(self, statement: str, *values: Any) -> sqlite3.Cursor:
        if not hasattr(self._local, "connection"):
            self._local.connection = self._connect()
        return self._local.connection.execute(statement, values)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self.run("BEGIN IMMEDIATE").connection:
            yield

    def close(self) -> None:
        """This thread's connection. The next statement opens another."""
        if connection := vars(self._local).pop("connection", None):
            connection.close()

    def _connect(self) -> sqlite3.Connection:
        # Turning a new file to WAL does not wait for another process that is doing the same.
        with FileLock(self.path.with_suffix(".lock")):
            connection = sqlite3.connect(self.path, timeout=30, isolation_level=None)
            try:
                self._prepare(connection)
            except BaseException:
                connection.close()
                raise
        return connection

    def _prepare(self, connection: sqlite3.Connection) -> None:
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > self._version:
            raise UserError(
                f"{self.path.name} was written by a newer Tauscope and was left untouched. "
                "Upgrade, or set TAUSCOPE_HOME to another folder."
            )
        if is_on_network(self.path.parent):
            # It cannot change while an earlier Tauscope has the file open; the next start does it.
            with suppress(sqlite3.OperationalError):
                connection.execute("PRAGMA journal_mode = DELETE")
        elif version == 0:
            # Only when new: a file that left WAL may still be in use from another machine.
            connection.execute("PRAGMA journal_mode = WAL")
        if version < self._version:
            connection.executescript(
                f"""BEGIN IMMEDIATE; {self._schema}
                    PRAGMA user_version = {self._version}; COMMIT;"""
            )
        connection.execute(f"PRAGMA synchronous = {self._synchronous}")
