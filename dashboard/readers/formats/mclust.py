"""MClust's files of one neuron each, which neo does not read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dashboard.errors import UserError
from dashboard.readers.curation import CURATOR, with_verdicts
from dashboard.readers.formats.base import Format, Source, ending_in
from dashboard.readers.formats.sorted_spikes import folder_sessions
from dashboard.readers.limits import check_train_length
from dashboard.readers.raw import RawSpikes, distinct_units
from dashboard.readers.reading import Reading

_BEGIN, _END = b"%%BEGINHEADER", b"%%ENDHEADER"
_LONGEST_HEADER = 2**16
_TICKS_PER_S = 10_000


def find_mclust(files: Sequence[Path]) -> list[Source]:
    return folder_sessions([file for file in files if _head(file).startswith(_BEGIN)])


def read_mclust(source: Source, reading: Reading) -> RawSpikes:
    notes: list[str] = []
    names = distinct_units([file.stem for file in source.files], notes)
    raw = RawSpikes.of(source.path.name, names, [], time_unit="s", notes=notes)
    raw.train = lambda row: _ticks(source.files[row]) / _TICKS_PER_S
    # The underscore marks a cluster that its curator doubted.
    doubts = [file.suffix.startswith("._") for file in source.files]
    if any(doubts):
        labels = raw.neurons.assign(label=np.where(doubts, "mua", "good"))["label"]
        raw.neurons = with_verdicts(raw.neurons, {CURATOR: labels})
    return raw


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_LONGEST_HEADER)


def _ticks(path: Path) -> Any:
    head = _head(path)
    start = head.find(b"\n", head.find(_END)) + 1
    n_bytes = path.stat().st_size - start
    is_wide = path.suffix.endswith("64")
    if _END not in head or not start or n_bytes % (8 if is_wide else 4):
        raise UserError(f"{path.name}: this MClust file is cut short. Copy or write it again.")
    check_train_length(n_bytes // 8, path.name)
    words = np.fromfile(path, ">u4", offset=start)
    if not path.suffix.endswith(("32", "64")) and len(words) % 2 == 0 and len(words):
        # Versions differ in width under one ending. Upper halves change once in five days.
        upper = words[::2]
        is_wide = bool(np.ptp(upper) <= 1 and (len(upper) > 1 or upper[0] == 0))
    return words.view(">u8") if is_wide else words


FORMAT = Format("mclust", "MClust", ending_in("_?t(32|64)?"), find_mclust, read_mclust)
