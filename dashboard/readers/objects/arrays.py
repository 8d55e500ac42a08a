"""Arrays of spike times: one, a list or a dict of them, or a matrix with a row per neuron."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.readers.limits import check_neuron_count
from dashboard.readers.raw import RawSpikes, distinct_units
from dashboard.readers.reading import Reading
from dashboard.recording.spikes import Floats

NAME = "spike trains"


def read_arrays(source: Any, reading: Reading) -> RawSpikes:
    units, trains = named_trains(source)
    check_neuron_count(len(trains), NAME)
    if reading.options.time_unit not in (None, "s") or reading.options.sampling_rate_hz:
        if any(map(_has_unit, trains)):
            raise UserError(f"{NAME}: they carry their own time unit, so give none (--time-unit).")
        stated = None
    else:
        stated = "s"
    arrays = [in_seconds(train, unit) for unit, train in zip(units, trains, strict=True)]
    if isinstance(source, np.ndarray) and source.ndim == 2:
        _check_matrix(source)
    notes: list[str] = []
    return RawSpikes.of(NAME, distinct_units(units, notes), arrays, time_unit=stated, notes=notes)


def named_trains(source: Any) -> tuple[list[str], list[Any]]:
    """Without names of their own, neurons are numbered as Python would index them."""
    if is_one_train(source):
        return ["0"], [source]
    if isinstance(source, Mapping | pd.Series):
        return [str(name) for name, _ in source.items()], [train for _, train in source.items()]
    trains = list(source)
    return list(map(str, range(len(trains)))), trains


def is_one_train(source: Any) -> bool:
    if hasattr(source, "time_support"):
        return True
    if hasattr(source, "dtype") and source.dtype != object:
        return bool(np.ndim(source) == 1)
    return isinstance(source, Sequence) and len(source) > 0 and isinstance(source[0], Real)


def in_seconds(train: Any, unit: str = "") -> Floats:
    """Bare numbers are returned as they are."""
    if type(train) is np.ndarray and train.dtype.kind == "f" and train.ndim == 1:
        return train
    if hasattr(train, "time_support"):  # pynapple
        return np.asarray(train.times())
    if hasattr(train, "rescale"):  # quantities, and so neo
        try:
            unit_s = float(train.units.rescale("s").magnitude)
        except ValueError:
            raise _not_times(unit, f"is in {train.dimensionality}") from None
        times = np.asarray(train.magnitude, dtype=np.float64)
        # Dividing by 1000 rounds as reading a file of milliseconds does.
        return times * unit_s if unit_s >= 1 else times / float(f"{1 / unit_s:.12g}")
    if hasattr(train, "m_as"):  # pint
        return np.asarray(train.m_as("s"))
    try:
        times = np.asarray(train.compressed() if np.ma.isMaskedArray(train) else train)
        if times.dtype.kind == "m":
            return np.divide(times, np.timedelta64(1, "s"))
        times = times.astype(np.float64) if times.dtype == object else times
    except (TypeError, ValueError):
        raise _not_times(unit, "is no array of numbers") from None
    if times.dtype.kind not in "iuf":
        raise _not_times(unit, "is no array of numbers")
    if sum(length > 1 for length in times.shape) > 1:
        raise _not_times(unit, f"has the shape {times.shape}")
    return times


def _has_unit(train: Any) -> bool:
    is_duration = getattr(getattr(train, "dtype", None), "kind", "") == "m"
    return is_duration or any(hasattr(train, name) for name in ("time_support", "rescale", "m_as"))


def _check_matrix(matrix: Any) -> None:
    """Counts in bins, or a row per spike, would pass for trains."""
    if matrix.dtype == object:
        return
    steps = np.diff(np.asarray(matrix[:100, :5000], dtype=np.float64))
    if (len(matrix) > matrix.shape[1] and matrix.shape[1] < 4) or (steps <= 0).mean() > 0.5:
        raise UserError(
            f"{NAME}: the rows of this {len(matrix):,} by {matrix.shape[1]:,} matrix are not "
            "rising spike times. Give a list with an array of times for each neuron, or a "
            "DataFrame with the columns unit and time_s."
        )


def _not_times(unit: str, cause: str) -> UserError:
    return UserError(
        f"{NAME}: the entry {unit!r} {cause}. Give one flat array of times for each neuron."
    )
