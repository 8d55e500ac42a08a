"""Decide what unit spike times are in. A wrong one spoils every fit, so doubt stops the import."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dashboard.errors import UserError
from dashboard.phrases import duration
from dashboard.readers.options import ReadOptions, TimeUnit
from dashboard.readers.raw import RawSpikes
from dashboard.recording.spikes import Floats

UNITS_PER_SECOND: dict[TimeUnit, float] = {"s": 1.0, "ms": 1e3, "us": 1e6}
UNIT_NAMES: dict[TimeUnit, str] = {
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "samples": "samples",
}

_NEURONS_SAMPLED = 60
_SPIKES_SAMPLED = 20_000
_FEWEST_INTERVALS = 50


@dataclass(frozen=True)
class Spacing:
    """How far apart spikes are, in the file's unit."""

    typical: float
    shortest: float
    span: float

    def is_plausible(self, units_per_second: float) -> bool:
        typical_s, shortest_s = self.typical / units_per_second, self.shortest / units_per_second
        if typical_s < 0.001:
            return False
        # Even the slowest neurons fire twice within a second now and then.
        never_close = shortest_s > 0.9 or self.span / units_per_second > 3 * 86_400
        return not (typical_s > 120 or (typical_s > 3 and never_close))


def units_per_second(raw: RawSpikes, options: ReadOptions) -> float:
    """What to divide the times by. Adds a note when it had to assume or the result looks odd."""
    n_sampled = min(len(raw.neurons), _NEURONS_SAMPLED)
    rows = np.linspace(0, len(raw.neurons) - 1, n_sampled).astype(int)
    spacing = _spacing([raw.train(row) for row in rows])
    chosen = options.time_unit or ("samples" if options.sampling_rate_hz else None)
    unit = chosen or raw.time_unit or "s"
    scale = options.sampling_rate_hz if unit == "samples" else UNITS_PER_SECOND[unit]
    if scale is None:
        raise UserError(
            f"{raw.source}: its times are sample numbers. Give the sampling rate (--sampling-rate)."
        )
    if spacing is None or spacing.is_plausible(scale):
        if not (chosen or raw.time_unit):
            raw.notes.append(f"{raw.source} names no time unit; its times were read as seconds.")
        return scale

    doubt = (
        f"{raw.source}: read as {UNIT_NAMES[unit]}, a typical neuron fires once every "
        f"{duration(spacing.typical / scale)} for {duration(spacing.span / scale)}"
    )
    if chosen:
        raw.notes.append(f"{doubt}. Check the time unit.")
        return scale
    likely = [UNIT_NAMES[u] for u, per_s in UNITS_PER_SECOND.items() if spacing.is_plausible(per_s)]
    guess = f" The times look like {likely[0]}." if likely else ""
    raise UserError(f"{doubt}, which is unlikely.{guess} Give the time unit (--time-unit).")


def _spacing(trains: Sequence[Floats]) -> Spacing | None:
    distinct = [np.unique(train[np.isfinite(train)]) for train in trains]
    distinct = [train for train in distinct if len(train) > 1]
    intervals = [np.diff(train[:_SPIKES_SAMPLED]) for train in distinct]
    if sum(map(len, intervals)) < _FEWEST_INTERVALS:
        return None
    pooled = np.concatenate(intervals)
    return Spacing(
        typical=float(np.median(pooled)),
        shortest=float(np.quantile(pooled, 0.01)),
        span=float(np.median([train[-1] - train[0] for train in distinct])),
    )
