"""Groups compared as by Nougaret et al. 2021: means against their errors, and variances."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from dashboard.population.groups import Cell, Groups, NoAnalysisError


def comparable_pairs(cells: list[Cell]) -> list[tuple[Cell, Cell]]:
    """Those that differ in one label only."""
    return [(a, b) for a, b in combinations(cells, 2) if a.colour == b.colour or a.group == b.group]


def mean_differences(groups: Groups) -> pd.DataFrame:
    samples = {cell.name: groups.values(cell, "tau_ms") for cell in groups.cells}
    cells = [cell for cell in groups.cells if len(set(samples[cell.name])) > 1]
    rows = []
    for first, second in comparable_pairs(cells):
        a, b = samples[first.name], samples[second.name]
        difference, f = a.mean() - b.mean(), a.var(ddof=1) / b.var(ddof=1)
        error = np.sqrt(a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b))
        tails = special.fdtr(len(a) - 1, len(b) - 1, f), special.fdtrc(len(a) - 1, len(b) - 1, f)
        rows.append(
            {
                "first": first.name,
                "second": second.name,
                "n_first": len(a),
                "n_second": len(b),
                "difference_ms": difference,
                "error_ms": error,
                "beyond_error": bool(abs(difference) > error),
                "cv_first": a.std(ddof=1) / a.mean(),
                "cv_second": b.std(ddof=1) / b.mean(),
                "f": f,
                "variances_p": 2 * min(tails),
            }
        )
    if not rows:
        raise NoAnalysisError("A comparison needs two groups of at least two included neurons.")
    return pd.DataFrame(rows)
