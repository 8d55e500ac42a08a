"""Public datasets that can be downloaded on request. Nothing else in Tauscope uses the network."""

import os
import tomllib
from functools import cache
from pathlib import Path

from pydantic import BaseModel

from dashboard.bundled import DATA
from dashboard.errors import UserError
from dashboard.readers.options import Progress

_TIMEOUT_S = 15


class Entry(BaseModel, frozen=True):
    name: str
    description: str
    credit: str
    megabytes: float
    host: str
    path: str
    sha256: str

    @property
    def url(self) -> str:
        mirror = os.environ.get("TAUSCOPE_CATALOGUE_MIRROR")
        return f"{(mirror or self.host).rstrip('/')}/{self.path}"


@cache
def load_catalogue() -> dict[str, Entry]:
    entries = tomllib.loads((DATA / "catalogue.toml").read_text(encoding="utf-8"))["datasets"]
    return {key: Entry(**entry) for key, entry in entries.items()}


def download(entry: Entry, folder: Path, progress: Progress) -> Path:
    import pooch
    import requests

    pooch.get_logger().setLevel("WARNING")
    name = entry.path.rpartition("/")[2]
    downloader = pooch.HTTPDownloader(_Bar(entry, progress), chunk_size=2**16, timeout=_TIMEOUT_S)
    try:
        return Path(
            pooch.retrieve(entry.url, f"sha256:{entry.sha256}", name, folder, None, downloader)
        )
    except requests.RequestException as error:
        cause = "This machine seems to be offline"
        if error.response is not None:
            cause = f"The server answered {error.response.status_code}"
        raise UserError(
            f"{cause}. Fetch {entry.url} by hand, then drop the file on this page."
        ) from None
    except ValueError:
        raise UserError(
            f"{name} is not the published file: its SHA-256 differs, so it was discarded. "
            f"Try again, or fetch {entry.url} by hand."
        ) from None


class _Bar:
    """The part of tqdm's interface that pooch calls."""

    def __init__(self, entry: Entry, progress: Progress) -> None:
        self._entry, self._progress, self._done = entry, progress, 0

    def update(self, n_bytes: int) -> None:
        self._done += n_bytes
        share = min(self._done / (self._entry.megabytes * 1e6), 1)
        self._progress(f"Downloading {self._entry.name}", share)

    def reset(self) -> None:
        pass

    def close(self) -> None:
        pass
