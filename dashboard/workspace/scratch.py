"""Temporary folders on the workspace's own disk, so that finished work moves in by a rename."""

import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from dashboard.workspace.files import private_folder

_LOCK_SUFFIX = ".lock"
_UNCLAIMED_LIFE_S = 86_400


class Scratch:
    def __init__(self, root: Path) -> None:
        self._root = private_folder(root)

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """Removed on exit, or by `sweep` if the process is killed first."""
        path = self._root / secrets.token_hex(8)
        lock = path.with_suffix(_LOCK_SUFFIX)
        try:
            with FileLock(lock):
                try:
                    yield private_folder(path)
                finally:
                    shutil.rmtree(path, ignore_errors=True)
        finally:
            with suppress(OSError):
                lock.unlink()

    def sweep(self) -> None:
        """Remove what dead processes left behind."""
        for path in self._root.iterdir():
            lock = path.with_suffix(_LOCK_SUFFIX)
            with suppress(Timeout, OSError):
                if path.is_dir():
                    with FileLock(lock, timeout=0):
                        shutil.rmtree(path)
                    lock.unlink(missing_ok=True)
                elif time.time() - path.stat().st_mtime > _UNCLAIMED_LIFE_S:
                    with FileLock(lock, timeout=0):
                        lock.unlink()
