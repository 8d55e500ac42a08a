"""Files on their way from a browser to the readers."""

import re
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from dashboard.errors import UserError
from dashboard.readers import limits
from dashboard.readers.files import safe_relative_path
from dashboard.workspace.dataset import Dataset, open_dataset
from dashboard.workspace.faults import refuse_if
from dashboard.workspace.files import private_folder

KEPT_FOR_S = 3 * 86_400  # A preview outlasts a weekend.


class Uploads:
    def __init__(self, root: Path, read_only: bool = False) -> None:
        self._root, self._read_only = private_folder(root), read_only

    def ids(self) -> list[str]:
        return [] if self._read_only else sorted(path.name for path in self._root.iterdir())

    def begin(self, n_files: int, n_bytes: int) -> str:
        """The sizes are checked now, so that a refusal does not come after an hour's upload."""
        refuse_if(self._read_only)
        _check_size(n_files, n_bytes)
        limits.check_free_space(2 * n_bytes, self._root, "The upload")
        upload_id = secrets.token_hex(12)
        private_folder(self._root / upload_id / "upload")
        return upload_id

    def files(self, upload_id: str) -> Path:
        refuse_if(self._read_only)
        folder = self._root / upload_id / "upload"
        if not re.fullmatch(r"[0-9a-f]{24}", upload_id) or not folder.is_dir():
            raise UserError("This upload is no longer on the server. Choose the files again.")
        return folder

    def paths(self, upload_id: str) -> list[Path]:
        """What the user chose: one folder, or some files."""
        if paths := sorted(self.files(upload_id).iterdir()):
            return paths
        raise UserError("The upload holds no files. Choose them again.")

    def append(self, upload_id: str, name: str, offset: int, chunk: IO[bytes]) -> None:
        """Add the next chunk of a file, without holding it in memory."""
        path = self.files(upload_id) / safe_relative_path(name, "The upload")
        if offset != (path.stat().st_size if path.exists() else 0):
            raise UserError(f"{path.name}: it was sent twice or in part. Choose the files again.")
        _check_size(1, offset)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            shutil.copyfileobj(chunk, file, 2**20)

    def keep_draft(self, upload_id: str, draft: Dataset) -> None:
        folder = self.files(upload_id).with_name("draft")
        shutil.rmtree(folder, ignore_errors=True)
        draft.folder.rename(folder)

    def has_draft(self, upload_id: str) -> bool:
        return self.files(upload_id).with_name("draft").is_dir()

    def draft(self, upload_id: str) -> Dataset:
        return open_dataset(self.files(upload_id).with_name("draft"))

    def discard(self, upload_id: str) -> None:
        with suppress(UserError):
            shutil.rmtree(self.files(upload_id).parent, ignore_errors=True)

    def sweep(self) -> None:
        for folder in self._root.iterdir():
            with suppress(OSError):
                if time.time() - folder.stat().st_mtime > KEPT_FOR_S:
                    shutil.rmtree(folder)


def _check_size(n_files: int, n_bytes: int) -> None:
    if n_files > limits.MOST_FILES or n_bytes > limits.MOST_BYTES:
        raise UserError(
            f"The upload is past the limit of {limits.MOST_FILES:,} files and "
            f"{limits.MOST_BYTES / 1e9:.0f} GB. Leave out the raw traces, or use 'tauscope import'."
        )
