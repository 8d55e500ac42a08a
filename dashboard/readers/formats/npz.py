"""Look into the .npz files of tools that name their arrays."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dashboard.readers.limits import check_packed_file


def array_names(path: Path) -> set[str]:
    """Empty for a damaged file, which the reader of any arrays then reports."""
    if path.suffix.casefold() != ".npz":
        return set()
    try:
        with zipfile.ZipFile(path) as archive:
            return {name.removesuffix(".npy") for name in archive.namelist()}
    except (zipfile.BadZipFile, PermissionError, IsADirectoryError):
        return set()


@contextmanager
def open_npz(path: Path) -> Iterator[Any]:
    check_packed_file(path)
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
        yield arrays
