"""Timescale against latency."""

from dataclasses import dataclass

import pandas as pd

from dashboard.population.groups import NoAnalysisError


@dataclass(frozen=True)
class Regression:
    n: int
    r: float
    r2: float
    p: float
    slope: float
    intercept_ms: float


def paired_neurons(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[table["included"], ["latency_ms", "tau_ms"]].dropna()


def tau_on_latency(table: pd.DataFrame) -> Regression:
    from scipy.stats import linregress

    pairs = paired_neurons(table)
    if len(pairs) < 3 or pairs.nunique().min() < 2:
        raise NoAnalysisError(
            "This needs at least three included neurons that differ in latency and timescale."
        )
    line = linregress(pairs["latency_ms"], pairs["tau_ms"])
    return Regression(
        len(pairs),
        *map(float, (line.rvalue, line.rvalue**2, line.pvalue, line.slope, line.intercept)),
    )
