"""Spikes as a file had them: not yet checked, sorted or in seconds."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from dashboard.readers.options import TimeUnit
from dashboard.recording.spikes import Floats


@dataclass(kw_only=True)
class RawSpikes:
    source: str
    """The file's name, for messages."""
    neurons: pd.DataFrame
    """A row per neuron, with `unit` and whichever other labels the file has."""
    train: Callable[[int], Floats]
    """A row's spike times, in the file's order and unit."""
    time_unit: TimeUnit | None = None
    """The unit that the file declares."""
    notes: list[str] = field(default_factory=list)
