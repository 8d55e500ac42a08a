"""The library's keywords. They are named like the commands' flags; docs/library.md lists them."""

import difflib
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, TypeAlias, TypedDict

import pandas as pd

from dashboard.errors import UserError
from dashboard.library.choices import Choices, Typed
from dashboard.phrases import listed
from dashboard.readers.options import Layout, TimeUnit

SideTable: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Intervals = Sequence[Sequence[float]]


class ReadKeywords(TypedDict, total=False):
    name: str
    units: SideTable
    trials: SideTable
    epochs: SideTable | Mapping[str, Intervals]
    observed: SideTable | Intervals
    time_unit: TimeUnit
    sampling_rate: float
    sampling_rate_hz: float
    species: str
    subject: str
    area: str
    encoding: str
    format: str
    variable: str
    layout: Layout
    time_column: str | int
    unit_column: str | int
    columns: Mapping[str, str | int]
    restarts: Literal["split", "sort"]
    gaps: Literal["file", "silence", "none"]
    gap_s: float
    rows: Literal["presynaptic", "postsynaptic"]
    inward: Literal["positive", "negative"]
    flash_ms: float
    direct_ms: float
    synaptic_ms: float


class EstimatorKeywords(TypedDict, total=False):
    estimator: str
    settings: Mapping[str, Any]
    epoch: str | None
    trials_where: Mapping[str, Any]


class LimitKeywords(TypedDict, total=False):
    min_r2: float | None
    min_tau_ms: float | None
    max_tau_ms: float | None
    max_latency_ms: float | None
    min_spikes: float | None
    max_p: float | None
    trim_percent: float | None
    clusters: Literal["not-noise", "good", "all"]
    flagged: Literal["keep", "exclude"]
    verdicts: Literal["apply", "ignore"]


class FitKeywords(ReadKeywords, EstimatorKeywords, LimitKeywords, total=False):
    regions: str | Sequence[str]
    where: Mapping[str, Any]
    workers: int


class GroupKeywords(FitKeywords, total=False):
    group_by: str
    colour_by: str | None


EVERY_KEYWORD = (*GroupKeywords.__annotations__, "intervals")
_TEXTS = ("name", "estimator", "epoch", "group_by", "colour_by")


def checked(options: Mapping[str, Any], allowed: Any) -> dict[str, Any]:
    """Without those that are None, but for thresholds, which None lifts."""
    for name in options.keys() - allowed.__annotations__.keys():
        near = difflib.get_close_matches(name, allowed.__annotations__, 1)
        cure = (
            f"Did you mean {near[0]}?"
            if near
            else f"There are: {listed(allowed.__annotations__, 50)}."
        )
        raise UserError(
            f"There is no keyword {name!r} here. {cure} An estimator's own go in settings={{...}}."
        )
    given = {
        name: value
        for name, value in options.items()
        if value is not None or name in LimitKeywords.__annotations__
    }
    if options.get("colour_by", "") is None:
        given["colour_by"] = "none"
    if "sampling_rate" in given:
        given["sampling_rate_hz"] = given.pop("sampling_rate")
    for name in _TEXTS:
        if not isinstance(given.get(name, ""), str):
            raise UserError(f"{name} must be text, not {given[name]!r}.")
    for name in ("settings", "columns", "where", "trials_where"):
        if not isinstance(given.get(name, {}), Mapping):
            raise UserError(f"{name} must be a dict of names and values, not {given[name]!r}.")
    if not (isinstance(workers := given.get("workers", 1), int) and workers > 0):
        raise UserError(f"workers must be a whole number above 0, not {workers!r}.")
    return given


def among(options: Mapping[str, Any], group: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in group.__annotations__}


def choices_of(options: Mapping[str, Any]) -> Choices:
    plain = ("estimator", "settings", "epoch", "intervals", "group_by", "colour_by")
    return Choices(
        **{name: options[name] for name in plain if name in options},
        trials_where=_typed(options.get("trials_where", {})),
        limits={name: _limit(name, own) for name, own in among(options, LimitKeywords).items()},
        regions=_texts(options.get("regions", ())),
        where=_typed(options.get("where", {})),
    )


def _limit(name: str, limit: Any) -> Any:
    if not isinstance(limit, Real):
        return limit
    if math.isnan(limit):
        raise UserError(f"{name} must be a number. None lifts a limit.")
    return None if math.isinf(limit) else float(limit)


def _typed(conditions: Mapping[str, Any]) -> Typed:
    for name, values in conditions.items():
        if not _texts(values):
            raise UserError(f"No value of {name} is given, so nothing would be kept. Give one.")
    return [(str(name), text) for name, own in conditions.items() for text in _texts(own)]


def _texts(values: Any) -> list[str]:
    are_several = isinstance(values, Iterable) and not isinstance(values, str)
    return [
        "unknown" if pd.isna(own) else str(own) for own in (values if are_several else [values])
    ]
