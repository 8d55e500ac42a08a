"""Computed tables on disk. Any of it can be deleted at any time, and is then computed again."""

import hashlib
import json
import logging
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path

import diskcache
import pandas as pd
import pyarrow as pa

from dashboard.workspace.files import private_folder

_FORMAT_VERSION = 1
_CHECKSUM_BYTES = 32
_log = logging.getLogger(__name__)


def cache_key(*parts: object) -> str:
    text = json.dumps([_FORMAT_VERSION, *parts], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


class TableCache:
    """Holds Arrow bytes with a checksum; nothing is pickled."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._opened: tuple[diskcache.Cache, int | None] | None = None

    def get(self, key: str) -> pd.DataFrame | None:
        body = self.get_bytes(key)
        return None if body is None else pa.ipc.open_stream(body).read_pandas()

    def put(self, key: str, table: pd.DataFrame) -> None:
        arrow, sink = pa.Table.from_pandas(table, preserve_index=False), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, arrow.schema) as writer:
            writer.write_table(arrow.combine_chunks())
        self.put_bytes(key, sink.getvalue().to_pybytes())

    def get_bytes(self, key: str) -> bytes | None:
        entry = self._store().get(key)
        if entry is None:
            return None
        checksum, body = entry[:_CHECKSUM_BYTES], entry[_CHECKSUM_BYTES:]
        if hashlib.sha256(body).digest() != checksum:
            _log.warning("A damaged cache entry will be computed again.")
            self.discard([key])
            return None
        return body

    def put_bytes(self, key: str, body: bytes) -> None:
        self._store().set(key, hashlib.sha256(body).digest() + body)

    def discard(self, keys: list[str]) -> None:
        store = self._store()
        with store.transact():
            for key in keys:
                store.delete(key)

    def _store(self) -> diskcache.Cache:
        # If the folder was deleted, the open connection would go on writing to nowhere.
        if self._opened is None or self._opened[1] != self._index_inode():
            self._opened = self._open(), self._index_inode()
        return self._opened[0]

    def _open(self) -> diskcache.Cache:
        try:
            return diskcache.Cache(private_folder(self._folder))
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:
            _log.warning("The cache's index was damaged; starting an empty cache.")
            shutil.rmtree(self._folder, ignore_errors=True)
            return diskcache.Cache(private_folder(self._folder))

    def _index_inode(self) -> int | None:
        with suppress(FileNotFoundError):
            return (self._folder / "cache.db").stat().st_ino
        return None
