"""Gather spikes that arrive in any order into trains, on disk rather than in memory."""

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dashboard.recording.spikes import Floats, Integers


class SpikeCollector:
    def __init__(self, scratch: Path) -> None:
        self._path = Path(tempfile.mkdtemp(dir=scratch)) / "collected"
        self._path.touch()
        self._n_spikes = 0
        self._pieces: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def add(self, neurons: Integers, times: Floats) -> None:
        """Add spikes; `neurons` numbers the neuron of each."""
        if not len(times):
            return
        if (neurons[1:] < neurons[:-1]).any():
            # NumPy sorts small integers by radix, in linear time.
            order = np.argsort(neurons.astype(np.min_scalar_type(neurons.max())), kind="stable")
            neurons, times = neurons[order], times[order]
        starts = np.concatenate(([0], np.flatnonzero(neurons[1:] != neurons[:-1]) + 1))
        counts = np.diff(starts, append=len(times))
        for neuron, start, count in zip(
            neurons[starts].tolist(), starts.tolist(), counts.tolist(), strict=True
        ):
            self._pieces[neuron].append((self._n_spikes + start, count))
        with self._path.open("ab") as file:
            file.write(np.ascontiguousarray(times, np.float64).data)
        self._n_spikes += len(times)

    def train(self, neurons: Sequence[int]) -> Floats:
        """The spikes added under any of these numbers, in the order of their arrival."""
        pieces = sorted(piece for neuron in neurons for piece in self._pieces.get(neuron, ()))
        times = np.empty(sum(count for _, count in pieces))
        filled = 0
        with self._path.open("rb") as file:
            for start, count in pieces:
                file.seek(start * times.itemsize)
                file.readinto(times[filled : filled + count].data)
                filled += count
        return times
