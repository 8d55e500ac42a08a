"""Whether an estimator agrees with itself, and whether estimators agree on the order of groups."""

from itertools import combinations

import numpy as np
import pandas as pd

from dashboard.population.hierarchy import Estimate

FEWEST_FOR_AGREEMENT = 8
_Z_95 = 1.959964


def repeatability(first: pd.Series, second: pd.Series) -> Estimate:
    """Spearman's ρ, with the interval of Bonett and Wright 2000.

    A missing value takes the middle rank. Dropping it would reward failing on the hard neurons.
    """
    x, y = (own.rank().sub((own.count() + 1) / 2).fillna(0).to_numpy() for own in (first, second))
    if (n := len(x)) < FEWEST_FOR_AGREEMENT or not (x.any() and y.any()):
        return Estimate(np.nan, np.nan, np.nan)
    rho = float(x @ y / np.sqrt((x @ x) * (y @ y)))
    margin = _Z_95 * np.sqrt((1 + rho**2 / 2) / (n - 3))
    low, high = np.tanh(np.arctanh(np.clip(rho, -0.9999, 0.9999)) + margin * np.array([-1, 1]))
    return Estimate(rho, min(low, rho), max(high, rho))


def contests(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair of groups under each estimator that has both: `longer` of `a` and `b`.

    `summary` has `estimator`, `group`, `value`, `low` and `high`. A difference `is_clear` if it
    exceeds the two 95% margins, added in quadrature, on a log scale.
    """
    rows = []
    for estimator, own in summary.groupby("estimator", sort=False):
        for a, b in combinations(own.sort_values("group").itertuples(), 2):
            shorter, longer = (a, b) if a.value < b.value else (b, a)
            margin = np.hypot(*np.log([shorter.high / shorter.value, longer.value / longer.low]))
            is_clear = bool(np.log(longer.value / shorter.value) > margin)
            rows.append((estimator, a.group, b.group, longer.group, shorter.group, is_clear))
    return pd.DataFrame(rows, columns=["estimator", "a", "b", "longer", "shorter", "is_clear"])
