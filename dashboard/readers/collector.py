"""Gather values that arrive in any order by neuron, on disk rather than in memory."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dashboard.readers.limits import check_train_length
from dashboard.recording.spikes import Floats, Integers

# Interleaved spikes are sorted this many at a time; fewer would leave trains in many pieces.
_SORTED_TOGETHER = 4_000_000


class SpikeCollector:
    def __init__(self, folder: Path, source: str) -> None:
        self._path, self._source = folder / "collected", source
        self._path.touch()
        self._n_written = 0
        self._waiting: list[tuple[Integers, Floats]] = []
        self._n_waiting = 0
        self._pieces = [np.empty((0, 3), dtype=np.int64)]  # Rows of neuron, start, count.
        self._index: Integers | None = None

    def add(self, neurons: Integers, times: NDArray[Any]) -> None:
        """Add spikes; `neurons` numbers the neuron of each, from 0."""
        self._index = None
        self._waiting.append((neurons, np.asarray(times, dtype=np.float64)))
        self._n_waiting += len(times)
        in_order = len(self._waiting) == 1 and not (neurons[1:] < neurons[:-1]).any()
        if in_order or self._n_waiting >= _SORTED_TOGETHER:
            self._write_waiting()

    def add_to(self, neuron: int, times: NDArray[Any]) -> None:
        self.add(np.full(len(times), neuron), times)

    def train(self, neurons: Sequence[int]) -> Floats:
        """The spikes added under any of these numbers, in the order of their arrival."""
        if self._index is None:
            self._write_waiting()
            pieces = np.concatenate(self._pieces)
            self._index = np.ascontiguousarray(pieces[np.argsort(pieces[:, 0], kind="stable")].T)
        owners, starts, counts = self._index
        rows = [r for n in neurons for r in range(*np.searchsorted(owners, [n, n + 1]))]
        rows.sort(key=starts.__getitem__)
        check_train_length(int(counts[rows].sum()), self._source)
        times, filled = np.empty(counts[rows].sum()), 0
        with self._path.open("rb") as file:
            for start, count in zip(starts[rows].tolist(), counts[rows].tolist(), strict=True):
                file.seek(start * times.itemsize)
                file.readinto(times[filled : filled + count].data)
                filled += count
        return times

    def _write_waiting(self) -> None:
        waiting, n_waiting = self._waiting, self._n_waiting
        self._waiting, self._n_waiting = [], 0
        if not n_waiting:
            return
        neurons, times = waiting[0]
        if len(waiting) > 1:
            neurons, times = (np.concatenate(arrays) for arrays in zip(*waiting, strict=True))
        if (neurons[1:] < neurons[:-1]).any():
            # NumPy sorts small integers by radix, in linear time.
            order = np.argsort(neurons.astype(np.min_scalar_type(neurons.max())), kind="stable")
            neurons, times = neurons[order], times[order]
        starts = np.concatenate(([0], np.flatnonzero(neurons[1:] != neurons[:-1]) + 1))
        counts = np.diff(starts, append=len(times))
        self._pieces.append(np.column_stack([neurons[starts], self._n_written + starts, counts]))
        with self._path.open("ab") as file:
            file.write(np.ascontiguousarray(times).data)
        self._n_written += len(times)
