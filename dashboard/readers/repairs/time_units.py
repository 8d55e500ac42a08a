"""Decide what unit spike times are in. A wrong one spoils every fit, so doubt stops the import."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dashboard.phrases import duration
from dashboard.readers.options import TimeUnit
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import QuestionError, Reading
from dashboard.recording.spikes import Floats

UNITS_PER_SECOND: dict[TimeUnit, float] = {"s": 1.0, "ms": 1e3, "us": 1e6}
UNIT_NAMES: dict[TimeUnit, str] = {
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "samples": "samples",
}

_SPIKES_SAMPLED = 20_000
_INTERVALS_TO_DOUBT_A_FILE = 50
_USUAL_INTERVAL_S = 0.1
_SLOW_INTERVAL_S = 3
_LONG_RECORDING_MS = 90 * 60_000


@dataclass(frozen=True)
class Spacing:
    """How far apart spikes are, in the file's unit."""

    n_intervals: int
    typical: float
    shortest: float
    """But for one in a hundred."""
    least: float
    span: float
    whole_numbers: bool

    def is_plausible(self, per_second: float) -> bool:
        typical_s = self.typical / per_second
        # Even the slowest neurons fire twice within a second now and then.
        never_close = self.shortest / per_second > 0.9 or self.span / per_second > 86_400
        return 0.002 < typical_s < 30 and not (typical_s > _SLOW_INTERVAL_S and never_close)

    def may_be_samples(self, unit: TimeUnit | None) -> bool:
        """Samples read as ms make neurons some 30 times too slow, and as µs too fast."""
        if not self.whole_numbers or self.n_intervals < _INTERVALS_TO_DOUBT_A_FILE:
            return False
        if unit == "us":
            return self.typical < 30_000 and self.shortest < 500
        # Chance alone would bring this many intervals below the least one.
        n_missing = self.n_intervals * self.least / self.typical
        is_stretched = self.span > _LONG_RECORDING_MS or (self.least >= 8 and n_missing > 8)
        return unit == "ms" and self.typical > 400 and is_stretched

    def can_only_be_seconds(self) -> bool:
        return self.is_plausible(1) and self.typical <= _SLOW_INTERVAL_S and not self.whole_numbers

    def likeliest_unit(self) -> TimeUnit:
        def strangeness(unit: TimeUnit) -> float:
            return abs(math.log10(self.typical / UNITS_PER_SECOND[unit] / _USUAL_INTERVAL_S))

        unit = min(UNITS_PER_SECOND, key=strangeness)
        return "samples" if self.whole_numbers and strangeness(unit) > 1.1 else unit


def units_per_second(raw: RawSpikes, some_trains: Sequence[Floats], reading: Reading) -> float:
    """What to divide the times by. Adds a note when it had to assume or the result looks odd."""
    options, spacing = reading.options, _spacing(some_trains)
    may_be_samples = spacing and not raw.binned and spacing.may_be_samples(raw.time_unit)
    told_rate = options.sampling_rate_hz and (may_be_samples or raw.time_unit in (None, "samples"))
    chosen = options.time_unit or ("samples" if told_rate else None)
    unit: TimeUnit | None = chosen or raw.time_unit
    if unit is None and not raw.binned and (spacing is None or spacing.can_only_be_seconds()):
        unit = "s"
        raw.notes.append("No time unit is stated; the times were read as seconds.")
    # A doubted unit is not shown as chosen, or it could not be picked to confirm it.
    shown = None if may_be_samples and not chosen else unit
    reading.offer("time_unit", "Time unit", UNIT_NAMES, shown)  # type: ignore[arg-type]
    if unit is None:
        problem = "it does not say how long a bin is" if raw.binned else "it names no time unit"
        raise _question(raw, problem, spacing)

    scale = UNITS_PER_SECOND.get(unit) or options.sampling_rate_hz or raw.sampling_rate_hz
    if scale is None:
        raise QuestionError(
            f"{raw.source}: its times are sample numbers, and it does not state the sampling rate. "
            "Give the rate at which it was recorded (--sampling-rate)."
        )
    if unit == "samples":
        raw.notes.append(f"Times are samples at {scale:,.10g} Hz.")
    if spacing is None or spacing.n_intervals < _INTERVALS_TO_DOUBT_A_FILE:
        return scale
    doubt = (
        f"read as {UNIT_NAMES[unit]}, a typical neuron fires once every "
        f"{duration(spacing.typical / scale)} for {duration(spacing.span / scale)}"
    )
    if spacing.is_plausible(scale):
        if may_be_samples and not chosen:
            raise QuestionError(
                f"{raw.source}: its times are whole numbers, and {doubt}. Are they samples? Give "
                f"the sampling rate (--sampling-rate), or confirm the unit (--time-unit {unit}).",
                {"time_unit": "samples"},
            )
        return scale
    if not chosen:
        raise _question(raw, f"{doubt}, which is unlikely", spacing)
    raw.notes.append(f"Check the time unit: {doubt}.")
    return scale


def _question(raw: RawSpikes, problem: str, spacing: Spacing | None) -> QuestionError:
    likely = spacing.likeliest_unit() if spacing else "ms"
    if raw.sampling_rate_hz and spacing and spacing.whole_numbers:
        likely = "samples" if spacing.is_plausible(raw.sampling_rate_hz) else likely
    guess, cure = UNIT_NAMES[likely], f"the time unit (--time-unit {likely})"
    if likely == "samples" or spacing is None or spacing.whole_numbers:
        guess += "" if likely == "samples" else ", but may be samples"
        cure += ", or the sampling rate (--sampling-rate)"
    message = f"{raw.source}: {problem}. The times look like {guess}. Give {cure}."
    return QuestionError(message, {"time_unit": likely})


def _spacing(trains: Sequence[Floats]) -> Spacing | None:
    distinct = [times for train in trains if len(times := np.unique(train)) > 1]
    if not distinct:
        return None
    pooled = np.concatenate([np.diff(train[:_SPIKES_SAMPLED]) for train in distinct])
    return Spacing(
        n_intervals=len(pooled),
        typical=float(np.median(pooled)),
        shortest=float(np.quantile(pooled, 0.01)),
        least=float(pooled.min()),
        span=float(np.median([train[-1] - train[0] for train in distinct])),
        whole_numbers=len(pooled) >= 5 and bool((pooled == pooled.round()).all()),
    )
