"""Files on their way from a browser to the readers."""

import re
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from dashboard.errors import UserError
from dashboard.workspace.dataset import Dataset, open_dataset
from dashboard.workspace.files import private_folder

_ABANDONED_AFTER_S = 86_400
_UNSAFE_IN_NAMES = re.compile(r'[\x00-\x1f\\/:*?"<>|]|[. ]+$')


class Uploads:
    def __init__(self, root: Path) -> None:
        self._root = private_folder(root)

    def begin(self) -> str:
        upload_id = secrets.token_hex(12)
        private_folder(self._root / upload_id / "upload")
        return upload_id

    def files(self, upload_id: str) -> Path:
        folder = self._root / upload_id / "upload"
        if not re.fullmatch(r"[0-9a-f]{24}", upload_id) or not folder.is_dir():
            raise UserError("This upload is no longer on the server. Choose the files again.")
        return folder

    def append(self, upload_id: str, name: str, offset: int, chunk: IO[bytes]) -> None:
        """Add the next chunk of a file, without holding it in memory."""
        path = self.files(upload_id) / (_UNSAFE_IN_NAMES.sub("_", name)[-80:] or "_")
        if offset != (path.stat().st_size if path.exists() else 0):
            raise UserError(f"{path.name}: it was sent twice or in part. Choose the files again.")
        with path.open("ab") as file:
            shutil.copyfileobj(chunk, file)

    def keep_draft(self, upload_id: str, draft: Dataset) -> None:
        folder = self.files(upload_id).with_name("draft")
        shutil.rmtree(folder, ignore_errors=True)
        draft.folder.rename(folder)

    def draft(self, upload_id: str) -> Dataset:
        return open_dataset(self.files(upload_id).with_name("draft"))

    def discard(self, upload_id: str) -> None:
        with suppress(UserError):
            shutil.rmtree(self.files(upload_id).parent, ignore_errors=True)

    def sweep(self) -> None:
        for folder in self._root.iterdir():
            with suppress(OSError):
                if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_S:
                    shutil.rmtree(folder)
