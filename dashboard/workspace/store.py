"""The stored datasets."""

import hashlib
import logging
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock

from dashboard.errors import UserError
from dashboard.phrases import listed, shortened
from dashboard.recording.demo import load_recipe, simulate_demo
from dashboard.recording.maps import AnyContents
from dashboard.workspace.dataset import MANIFEST, Dataset, open_dataset, revise, write_dataset
from dashboard.workspace.editing import Edit
from dashboard.workspace.faults import refuse_if
from dashboard.workspace.files import flush_to_disk, private_folder
from dashboard.workspace.scratch import Scratch

DEMO = "demo"
_RESERVED_IDS = re.compile(rf"{DEMO}|con|prn|aux|nul|com\d|lpt\d")  # Windows forbids the others.
_log = logging.getLogger(__name__)


class DatasetStore:
    def __init__(self, root: Path, scratch: Scratch, read_only: bool = False) -> None:
        self._root = private_folder(root)
        self._scratch, self._read_only = scratch, read_only
        self._lock_path = root.with_suffix(".lock")

    def ids(self) -> list[str]:
        stored = [path.name for path in self._root.iterdir() if path.is_dir()]
        return [DEMO, *sorted(name for name in stored if name != DEMO)]

    def get(self, dataset_id: str) -> Dataset:
        if dataset_id not in self.ids():
            raise UserError(
                f"There is no dataset {shortened(dataset_id)!r}. "
                f"The stored ones are: {listed(self.ids())}."
            )
        if dataset_id == DEMO:
            self._make_demo_if_needed()
        return self._open(dataset_id)

    def readable(self) -> list[Dataset]:
        """Every dataset but the damaged ones, whose errors `get` gives."""
        datasets = []
        for dataset_id in self.ids():
            with suppress(UserError):
                datasets.append(self.get(dataset_id))
        return datasets

    def find(self, name: str) -> Dataset | None:
        """By id, or else by the name that it shows."""
        if name in self.ids():
            return self.get(name)
        return next((item for item in self.readable() if item.manifest.name == name), None)

    def add(self, draft: Dataset) -> Dataset:
        """Move in a dataset that was written to a scratch folder."""
        refuse_if(self._read_only)
        _flush(draft.folder)
        with FileLock(self._lock_path):
            dataset_id = self._free_id(draft.manifest.name)
            draft.folder.rename(self._root / dataset_id)
        flush_to_disk(self._root)
        _log.info("Stored the dataset %s.", dataset_id)
        return self._open(dataset_id)

    def edit(self, dataset_id: str, edit: Edit) -> Dataset:
        refuse_if(self._read_only)
        if dataset_id == DEMO:
            raise UserError("The demo is made from its recipe and cannot be edited.")
        with FileLock(self._lock_path):
            return edit.apply(self.get(dataset_id))

    def renew(self, dataset_id: str, contents: AnyContents, **changes: Any) -> Dataset:
        """Give a dataset other tables for the same spikes."""
        refuse_if(self._read_only)
        with FileLock(self._lock_path):
            return revise(self.get(dataset_id), contents, **changes)

    def delete(self, dataset_id: str) -> None:
        refuse_if(self._read_only)
        if dataset_id == DEMO:
            raise UserError("The demo always exists and cannot be deleted.")
        if dataset_id in self.ids():
            self._discard(dataset_id)
            _log.info("Deleted the dataset %s.", dataset_id)

    def _open(self, dataset_id: str) -> Dataset:
        folder = self._root / dataset_id
        try:
            status = (folder / MANIFEST).stat()
        except OSError:
            return open_dataset(folder)
        return _remembered(folder, status.st_ino, status.st_mtime_ns)

    def _discard(self, dataset_id: str) -> None:
        # Renamed first, so that no reader ever sees half a dataset.
        with self._scratch.folder() as waste, suppress(FileNotFoundError):
            (self._root / dataset_id).rename(waste / dataset_id)

    def _free_id(self, name: str) -> str:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = "-".join(re.findall(r"[a-z0-9_]+", plain.lower()))[:40].strip("-") or "dataset"
        taken = set(self.ids())
        candidates = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        return next(c for c in candidates if c not in taken and not _RESERVED_IDS.fullmatch(c))

    def _make_demo_if_needed(self) -> None:
        if self._demo_is_current():
            return
        with FileLock(self._lock_path), self._scratch.folder() as scratch:
            if not self._demo_is_current():
                recording = simulate_demo(load_recipe(), scratch / "spikes")
                folder = write_dataset(scratch / DEMO, recording, DEMO, _demo_source()).folder
                _flush(folder)
                self._discard(DEMO)
                folder.rename(self._root / DEMO)

    def _demo_is_current(self) -> bool:
        try:
            return self._open(DEMO).manifest.source == _demo_source()
        except UserError:
            return False


def _flush(folder: Path) -> None:
    for path in (*folder.iterdir(), folder):
        flush_to_disk(path)


@lru_cache(maxsize=64)
def _remembered(folder: Path, inode: int, modified_ns: int) -> Dataset:
    """One object per stored state, so that its tables are read once."""
    return open_dataset(folder)


@lru_cache(maxsize=1)
def _demo_source() -> str:
    recipe_digest = hashlib.sha256(load_recipe().model_dump_json().encode()).hexdigest()
    return f"demo.toml ({recipe_digest[:8]})"
