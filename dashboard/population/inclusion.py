"""Which neurons count. A pure function of the fits and the thresholds, so it never refits."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from dashboard.recording.contents import FAILURE, QUALITY

Clusters = Literal["not-noise", "good", "all"]


class Thresholds(BaseModel, frozen=True, extra="forbid"):
    """The first three are the paper's. None lifts a limit."""

    min_r2: float | None = Field(default=0.5, title="R² above")
    min_tau_ms: float | None = Field(default=10.0, title="Tau above (ms)")
    max_tau_ms: float | None = Field(default=1000.0, title="Tau below (ms)")
    # An exact search fits the noise after a flat histogram's late peak; random starts rarely do.
    max_latency_ms: float | None = Field(default=400.0, title="Latency below (ms)")
    min_spikes: float | None = Field(default=0.0, title="Spikes, at least")
    clusters: Clusters = "not-noise"
    """Which of a spike sorter's labels pass. A dataset without such labels passes whole."""

    def limits(self) -> dict[str, float | None]:
        return {rule.threshold: getattr(self, rule.threshold) for rule in RULES}


@dataclass(frozen=True)
class Rule:
    threshold: str
    column: str
    passes: Callable[[Any, float], Any]
    reason: str
    """Plain ASCII, so that any spreadsheet shows it."""

    def is_idle(self, limit: float | None) -> bool:
        """No count is below 0, so that limit also passes a neuron whose count is unknown."""
        return limit is None or (self.column == "n_spikes" and limit <= 0)


RULES = (
    Rule("min_r2", "r2", operator.gt, "poor fit (R2 not above {:g})"),
    Rule("min_tau_ms", "tau_ms", operator.gt, "short tau (not above {:g} ms)"),
    Rule("max_tau_ms", "tau_ms", operator.lt, "long tau (not below {:g} ms)"),
    Rule("max_latency_ms", "latency_ms", operator.lt, "late peak (latency not below {:g} ms)"),
    Rule("min_spikes", "n_spikes", operator.ge, "few spikes (under {:g})"),
)
NO_FIT = "no fit"
_SORTER_LABELS = ("good", "mua", "noise", "unsorted")


def with_inclusion(table: pd.DataFrame, thresholds: Thresholds) -> pd.DataFrame:
    """Add `included`, and a `reason` that names every threshold that an excluded neuron misses."""
    missed = _missed(table, thresholds)
    pattern = np.zeros(len(table), dtype=np.int64)
    for bit, misses in enumerate(missed.values()):
        pattern |= misses.astype(np.int64) << bit
    wordings = [
        "; ".join(reason for bit, reason in enumerate(missed) if code >> bit & 1)
        for code in range(2 ** len(missed))
    ]
    fitted = table[FAILURE] == ""
    reason = pd.Series(pd.array(wordings, dtype="str").take(pattern), index=table.index)
    reason[~fitted] = (reason[~fitted] + "; " + table[FAILURE][~fitted]).str.removeprefix("; ")
    return table.assign(included=fitted & (pattern == 0), reason=reason)


def passes(table: pd.DataFrame, thresholds: Thresholds) -> NDArray[np.bool_]:
    """`included` alone, without the cost of wording the reasons."""
    failed = (table[FAILURE] != "").to_numpy()
    return ~np.logical_or.reduce([failed, *_missed(table, thresholds).values()])


def exclusion_counts(table: pd.DataFrame, thresholds: Thresholds) -> dict[str, int]:
    """How many neurons each cause excludes, commonest first. A neuron may count under several."""
    counts = {reason: int(misses.sum()) for reason, misses in _missed(table, thresholds).items()}
    counts[NO_FIT] = int((table[FAILURE] != "").sum())
    return {reason: n for reason, n in sorted(counts.items(), key=lambda item: -item[1]) if n}


def has_cluster_labels(neurons: pd.DataFrame) -> bool:
    return QUALITY in neurons and bool(_quality(neurons).isin(_SORTER_LABELS).any())


def _quality(table: pd.DataFrame) -> pd.Series:
    return table[QUALITY].astype("str").str.lower()


def _mislabelled(table: pd.DataFrame, clusters: Clusters) -> dict[str, NDArray[np.bool_]]:
    if clusters == "all" or QUALITY not in table:
        return {}
    quality = _quality(table)
    is_noise = (quality == "noise").to_numpy()
    if clusters == "not-noise":
        return {"labelled noise": is_noise}
    is_curated = quality.isin(_SORTER_LABELS).groupby(table["dataset"]).transform("any")
    is_other = (is_curated & (quality != "good")).to_numpy() & ~is_noise
    return {"labelled noise": is_noise, "not labelled good": is_other}


def _missed(table: pd.DataFrame, thresholds: Thresholds) -> dict[str, NDArray[np.bool_]]:
    fitted = (table[FAILURE] == "").to_numpy()
    missed = _mislabelled(table, thresholds.clusters)
    for rule in RULES:
        limit = getattr(thresholds, rule.threshold)
        if rule.is_idle(limit):
            continue
        values = table[rule.column].to_numpy(np.float64)
        misses = fitted & ~rule.passes(values, limit)
        if np.isnan(values[misses]).any():
            # A table of fits that lacks the whole column cannot be judged by it.
            misses &= table[rule.column].notna().groupby(table["dataset"]).transform("any").values
        missed[rule.reason.format(limit)] = misses
    return missed
