"""NumPy's .npy files. Arrays of Python objects are refused, since loading them would run code."""

from pathlib import Path
from typing import Any

import numpy as np

from dashboard.errors import UserError


class PickledError(UserError):
    def __init__(self, source: str) -> None:
        super().__init__(
            f"{source}: it holds pickled Python objects, which are never loaded because that could "
            "run code. Save plain arrays instead: numpy.savez('spikes.npz', *trains)."
        )


def map_npy(path: Path) -> Any:
    """Memory-mapped, so that the file's size does not matter."""
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"\x80") or b"'|O'" in head.partition(b"\n")[0]:
        raise PickledError(path.name)
    return np.lib.format.open_memmap(path, "r")
