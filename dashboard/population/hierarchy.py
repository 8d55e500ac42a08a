"""Typical timescales and latencies of groups of neurons."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dashboard.population.groups import Groups
from dashboard.recording.spikes import Floats

Statistic = Literal["mean", "median"]


class Estimate(NamedTuple):
    """A value with its 95% interval, which is NaN when there are too few neurons for one."""

    value: float
    low: float
    high: float


def mean_with_interval(values: Floats) -> Estimate:
    n = len(values)
    if n < 2:
        return Estimate(values[0] if n else np.nan, np.nan, np.nan)
    mean = float(values.mean())
    margin = float(special.stdtrit(n - 1, 0.975) * values.std(ddof=1) / np.sqrt(n))
    return Estimate(mean, mean - margin, mean + margin)


def median_with_interval(values: Floats) -> Estimate:
    """The interval is the distribution-free one between two order statistics; it needs n >= 6."""
    n = len(values)
    if n == 0:
        return Estimate(np.nan, np.nan, np.nan)
    ordered = np.sort(values)
    median = float(ordered[(n - 1) // 2] + ordered[n // 2]) / 2
    ranks = np.arange(max(0, int(n / 2 - 1.5 * n**0.5) - 2), n // 2 + 1)
    outside = ranks[special.bdtr(ranks, n, 0.5) <= 0.025]
    if not len(outside):
        return Estimate(median, np.nan, np.nan)
    return Estimate(median, float(ordered[outside[-1]]), float(ordered[-1 - outside[-1]]))


def summarise(groups: Groups, column: str, statistic: Statistic) -> pd.DataFrame:
    """A row per cell: `group`, `colour`, `n_recorded`, `n`, `value`, `low`, `high`."""
    estimate = mean_with_interval if statistic == "mean" else median_with_interval
    samples = ((cell, groups.values(cell, column)) for cell in groups.cells)
    return pd.DataFrame(
        [
            (c.group, c.colour, c.n_recorded, len(values), *estimate(values))
            for c, values in samples
        ],
        columns=["group", "colour", "n_recorded", "n", *Estimate._fields],
    )


def pooled(groups: Groups, column: str, statistic: Statistic) -> pd.Series:
    """Each group's value over all its included neurons, shortest first."""
    parts: dict[str, list[Floats]] = {}
    for cell in groups.cells:
        if len(values := groups.values(cell, column)):
            parts.setdefault(cell.group, []).append(values)
    typical: Any = np.mean if statistic == "mean" else np.median
    by_group = {name: typical(np.concatenate(own)) for name, own in parts.items()}
    return pd.Series(by_group, dtype=np.float64).sort_values(kind="stable")


def mean_decay(tau_ms: Floats, since_peak_ms: Floats) -> tuple[Floats, Floats]:
    """The mean of the neurons' fitted decays, each scaled to fall from 1 to 0, and its s.e.m."""
    decays = np.exp(-since_peak_ms[:, None] / tau_ms)
    spread = decays.std(axis=1, ddof=1) if len(tau_ms) > 1 else np.zeros(len(since_peak_ms))
    return decays.mean(axis=1), spread / np.sqrt(len(tau_ms))
