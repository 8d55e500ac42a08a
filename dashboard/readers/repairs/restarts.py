"""Clocks that start again: for each trial, or where recordings were joined.

Sorting such times would interleave unrelated spikes. Instead the blocks are laid end to end.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dashboard.recording.spikes import Floats, Integers

PAUSE_S = 100
"""Left between blocks: longer than any lag that an estimator looks at."""

_FEWEST_SPIKES = 20
_RISING_SHARE = 0.7  # Shuffled times rise half of the time.


@dataclass(frozen=True)
class Spikes:
    """One neuron's spikes in the file's order, each with the number of its block."""

    times: Floats
    blocks: Integers

    def pieces(self) -> list[Floats]:
        order = np.argsort(self.blocks, kind="stable")
        return np.split(self.times[order], np.flatnonzero(np.diff(self.blocks[order])) + 1)


def blocks_by_order(times: Floats) -> Integers:
    """A new block begins wherever the times fall far back."""
    blocks = np.zeros(len(times), dtype=np.int64)
    steps = np.diff(times)
    if len(steps) and steps.min() < 0 and (steps >= 0).mean() >= _RISING_SHARE:
        # A few swapped neighbours or a lone stray value do not make a restart.
        back = min(0.05 * np.ptp(times), 50 * np.median(np.abs(steps)))
        falls = np.flatnonzero(steps < -back)
        before, after = times[np.maximum(falls - 1, 0)], times[np.minimum(falls + 2, len(steps))]
        blocks[falls[(after < times[falls]) & (times[falls + 1] < before)] + 1] = 1
    return blocks.cumsum()


def blocks_overlap(spikes: Spikes) -> bool:
    """Blocks that were merely listed out of order do not."""
    if len(spikes.times) < 2 or spikes.blocks.min() == spikes.blocks.max():
        return False
    return bool(sum(map(np.ptp, spikes.pieces())) > 1.1 * np.ptp(spikes.times))


def share_that_restart(neurons: Sequence[Spikes], fewest_spikes: int = _FEWEST_SPIKES) -> float:
    telling = [blocks_overlap(spikes) for spikes in neurons if len(spikes.times) >= fewest_spikes]
    return float(np.mean(telling)) if telling else 0.0


class BlockSpans:
    """The time that each block of a session covers, gathered from all its neurons."""

    def __init__(self) -> None:
        self.ends = np.empty((0, 2))

    def include(self, spikes: Spikes) -> None:
        self.extend_to(int(spikes.blocks.max(initial=-1)) + 1)
        np.minimum.at(self.ends[:, 0], spikes.blocks, spikes.times)
        np.maximum.at(self.ends[:, 1], spikes.blocks, spikes.times)

    def extend_to(self, n_blocks: int) -> None:
        more = np.tile([np.inf, -np.inf], (max(n_blocks - len(self.ends), 0), 1))
        self.ends = np.concatenate([self.ends, more])

    def make_equal(self, window: tuple[float, float] | list[list[float]] | None) -> None:
        """Trials cover one window, or a row of `window` each, wherever their spikes lie."""
        if len(self.ends):
            self.ends[:] = window or (self.ends[:, 0].min(), self.ends[:, 1].max())

    def shifts_s(self, per_second: float) -> Floats:
        """What to add to each block's times: whole seconds, so that they stay easy to read."""
        ends_s = np.where(np.isfinite(self.ends), self.ends / per_second, 0)
        steps_s = np.ceil(ends_s[:-1, 1] - ends_s[1:, 0]) + PAUSE_S
        return np.concatenate([[0], steps_s.cumsum()])[: len(ends_s)]
