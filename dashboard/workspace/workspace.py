"""The folder in which Tauscope keeps everything."""

import json
import os
from pathlib import Path

import platformdirs

from dashboard.errors import UserError
from dashboard.workspace.cache import TableCache
from dashboard.workspace.files import private_folder, replacing
from dashboard.workspace.jobs import JobQueue
from dashboard.workspace.records import Records
from dashboard.workspace.scratch import Scratch
from dashboard.workspace.store import DatasetStore
from dashboard.workspace.uploads import Uploads

FORMAT_VERSION = 1


class Workspace:
    def __init__(self, home: Path | None = None) -> None:
        configured = os.environ.get("TAUSCOPE_HOME") or platformdirs.user_data_dir("tauscope")
        self.home = (home or Path(configured)).expanduser().resolve()
        try:
            _check_version(private_folder(self.home) / "workspace.json")
            self.scratch = Scratch(self.home / "scratch")
            self.uploads = Uploads(self.home / "uploads")
            self.datasets = DatasetStore(self.home / "datasets", self.scratch)
            self.jobs = JobQueue(private_folder(self.home / "jobs") / "jobs.sqlite")
            self.records = Records(private_folder(self.home / "records") / "records.sqlite")
        except OSError as error:
            raise UserError(
                f"The workspace {self.home} cannot be used ({error.strerror}). "
                "Set TAUSCOPE_HOME to a folder that you can write to."
            ) from None
        self.cache = TableCache(self.home / "cache")

    def delete_dataset(self, dataset_id: str) -> None:
        """With its verdicts. They go last, so that a crash between the two loses nothing."""
        readable = [item for item in self.datasets.readable() if item.id == dataset_id]
        self.datasets.delete(dataset_id)
        for dataset in readable:
            self.records.forget(dataset)

    def sweep(self) -> None:
        """Remove what interrupted work left behind."""
        self.scratch.sweep()
        self.uploads.sweep()
        self.jobs.sweep()


def _check_version(path: Path) -> None:
    if not path.exists():
        with replacing(path) as file:
            file.write(json.dumps({"version": FORMAT_VERSION}).encode())
    try:
        is_newer = json.loads(path.read_bytes())["version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise UserError(f"{path} is damaged. Restore it from a backup, or delete it.") from None
    if is_newer:
        raise UserError(
            f"The workspace {path.parent} was written by a newer Tauscope and was left untouched. "
            "Upgrade, or set TAUSCOPE_HOME to another folder."
        )
