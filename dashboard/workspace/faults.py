"""What to tell the user when the machine, rather than their input, is at fault."""

import errno
import logging
import sqlite3
from concurrent.futures import BrokenExecutor

from dashboard.errors import UserError

DISK_FULL = (
    "The workspace's disk is full. What was stored is intact. Free some space, or clear the cache "
    "on the Data page, then try again."
)
DISK_FAULTS = (OSError, sqlite3.DatabaseError)

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_log = logging.getLogger(__name__)


class ReadOnlyError(UserError):
    def __init__(self) -> None:
        super().__init__("This server is read-only. Run your own Tauscope to keep changes.")


def refuse_if(read_only: bool) -> None:
    if read_only:
        raise ReadOnlyError


def explained(error: BaseException) -> str:
    """The message for the user. What only a traceback can explain is logged with one."""
    if isinstance(error, UserError):
        return str(error)
    if isinstance(error, BrokenExecutor | MemoryError):
        return (
            "A worker process stopped, perhaps for lack of memory. Try again, or use fewer workers."
        )
    if isinstance(error, DISK_FAULTS):
        _log.error("The workspace could not be used: %r", error)
        return _disk_fault(error)
    _log.error("Unexpected failure", exc_info=error)
    return f"Tauscope failed unexpectedly ({type(error).__name__}). The server's log has details."


def is_damage(error: sqlite3.DatabaseError) -> bool:
    return _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _disk_fault(error: BaseException) -> str:
    if getattr(error, "errno", None) in _NO_ROOM or _code(error) == sqlite3.SQLITE_FULL:
        return DISK_FULL
    return (
        f"The workspace could not be used ({getattr(error, 'strerror', None) or error}). Check "
        "that its disk is not full and can be written to, then try again."
    )


def _code(error: BaseException) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
