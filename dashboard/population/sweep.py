"""Move one threshold at a time, and see whether the order of the groups holds."""

from typing import Any

import numpy as np
import pandas as pd

from dashboard.population.groups import Groups
from dashboard.population.inclusion import RULES, Thresholds, can_be_judged, overrides, passes

FEWEST_TO_RANK = 5
MOST_RANKED_EXACTLY = 8
LEAST_LIKENESS = 0.9
"""Among more groups some are always nearly equal, so Spearman's ρ need only reach this."""

_STEPS = {
    "min_r2": (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95),
    "min_tau_ms": (0, 5, 10, 15, 20, 30, 40, 50, 75, 100),
    "max_tau_ms": (400, 500, 600, 800, 1000, 1250, 1500, 2000, 2500, 3000),
    "max_latency_ms": (50, 100, 150, 200, 300, 400, 500, 600, 800, 1000),
    "min_spikes": (0, 100, 250, 500, 1000, 1500, 2000, 3000, 4000, 5000),
    "max_p": (0.0001, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2),
}


def sweep(groups: Groups, thresholds: Thresholds, column: str) -> pd.DataFrame:
    """A row per threshold, limit and group, with the other thresholds as they are set.

    Columns: `threshold`, `limit`, `group`, `n_recorded`, `n`, `mean_ms`, `moved`, `order_holds`.
    Only groups of `FEWEST_TO_RANK` neurons, there and at the set limits, count for the order.
    """
    table, labels = groups.table, groups.group_labels.cat.remove_unused_categories()
    names, codes = labels.cat.categories, labels.cat.codes.to_numpy(np.int64)
    values = table[column].to_numpy(np.float64)
    accepted, rejected = overrides(table, thresholds)

    def means_of(included: Any) -> tuple[Any, Any]:
        kept = (included | accepted) & ~rejected & np.isfinite(values)
        n = np.bincount(codes[kept], minlength=len(names))
        return n, np.bincount(codes[kept], values[kept], len(names)) / np.where(n, n, np.nan)

    set_n, set_means = means_of(table["included"].to_numpy())
    rows = []
    for rule in RULES:
        judged = rule.values(table)
        if np.isnan(judged).all():
            continue
        by_others = passes(table, thresholds.with_limits(**{rule.threshold: None}))
        unjudged = ~can_be_judged(table, judged)
        current = getattr(thresholds, rule.threshold)
        for limit in sorted({*_STEPS[rule.threshold], *([] if current is None else [current])}):
            passing = by_others & (rule.passes(judged, limit) | unjudged | rule.is_idle(limit))
            # Who is an outlier depends on who else passes.
            if thresholds.trim_percent or thresholds.exceptions:
                passing = passes(table, thresholds.with_limits(**{rule.threshold: limit}))
            n, means = means_of(passing)
            ranked = (n >= FEWEST_TO_RANK) & (set_n >= FEWEST_TO_RANK)
            moved = np.zeros(len(names), dtype=bool)
            ranks = [own[ranked].argsort().argsort() for own in (means, set_means)]
            moved[ranked] = ranks[0] != ranks[1]
            holds = not moved.any() if ranked.sum() > 1 else None
            if ranked.sum() > MOST_RANKED_EXACTLY:
                holds = bool(np.corrcoef(ranks)[0, 1] >= LEAST_LIKENESS)
            rows.append((rule.threshold, limit, n, means, moved, holds))
    swept, limits, counts, averages, moves, orders = zip(*rows, strict=True)
    return pd.DataFrame(
        {
            "threshold": np.repeat(swept, len(names)),
            "limit": np.repeat(limits, len(names)),
            "group": np.tile(names, len(rows)),
            "n_recorded": np.tile(np.bincount(codes), len(rows)),
            "n": np.concatenate(counts),
            "mean_ms": np.concatenate(averages),
            "moved": np.concatenate(moves),
            "order_holds": pd.array(orders, dtype="boolean").repeat(len(names)),
        }
    )
