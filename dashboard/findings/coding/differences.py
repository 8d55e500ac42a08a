"""Which groups are compared, and the table of their tests."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
import pandas as pd

from dashboard.coding.comparisons import (
    FEWEST_NEURONS,
    Difference,
    Sample,
    matched_for_rate,
    rank_sum,
    signed_rank,
)
from dashboard.findings.coding.cohort import Cohort, Samples
from dashboard.population.bimodality import ALPHA
from dashboard.population.groups import Cell, NoAnalysisError
from dashboard.population.linear_models import false_discovery_rates
from dashboard.recording.atlas import UNKNOWN

_MOST_COMPARISONS = 120

Comparison = tuple[int, int]


def comparisons_of(cohort: Cohort, samples: Samples) -> list[Comparison]:
    """Groups that differ in one label, as areas within a species do; failing those, any two."""
    cells = cohort.cells
    large = [cell for cell, sample in samples.items() if sample.n_neurons >= FEWEST_NEURONS]
    known = [(a, b) for a, b in combinations(large, 2) if _are_known(cells[a], cells[b])]
    by_group = [(a, b) for a, b in known if cells[a].colour == cells[b].colour]
    by_colour = [(a, b) for a, b in known if cells[a].group == cells[b].group]
    by_group.sort(key=lambda pair: cohort.groups.colour_names.index(cells[pair[0]].colour))
    chosen = by_group + by_colour or known
    if not chosen:
        raise NoAnalysisError(
            f"There are no two groups of at least {FEWEST_NEURONS} measured neurons to compare."
        )
    if len(chosen) > _MOST_COMPARISONS:
        raise NoAnalysisError(
            f"These labels make {len(chosen):,} comparisons, too many to test. Choose coarser "
            "labels, or fewer regions."
        )
    return chosen


def _are_known(a: Cell, b: Cell) -> bool:
    """A neuron whose label is unknown may belong to the very group it would be compared with."""
    return all(
        x == y or UNKNOWN not in (x, y) for x, y in ((a.group, b.group), (a.colour, b.colour))
    )


def differences(
    cohort: Cohort, samples: Samples, comparisons: list[Comparison], matched: bool = False
) -> pd.DataFrame:
    both = [(samples.get(a), samples.get(b)) for a, b in comparisons]
    return compared(cohort, comparisons, both, matched)


def compared(
    cohort: Cohort,
    comparisons: list[Comparison],
    samples: Iterable[tuple[Sample | None, Sample | None]],
    matched: bool = False,
) -> pd.DataFrame:
    """A row per comparison. `greater` names the group that is clearly greater, if either is."""
    results = []
    for a, b in samples:
        if a is None or b is None:
            results.append(Difference(len(a or ()), len(b or ())))
        else:
            results.append(signed_rank(*matched_for_rate(a, b)) if matched else rank_sum(a, b))
    names = [(cohort.cells[a].name, cohort.cells[b].name) for a, b in comparisons]
    table = pd.DataFrame(
        [{"a": a, "b": b, **vars(result)} for (a, b), result in zip(names, results, strict=True)]
    )
    table["p_fdr"] = corrected(table["p"])
    greater = table["a"].where(table["effect"] > 0, table["b"])
    return table.assign(greater=greater.where(table["p_fdr"] < ALPHA, ""))


def corrected(p: pd.Series) -> pd.Series:
    """For the false discovery rate, over the tests that could be made."""
    made = p.dropna()
    return pd.Series(false_discovery_rates(made), made.index, np.float64).reindex(p.index)


def short_names(cohort: Cohort, comparisons: list[Comparison]) -> list[str]:
    """Such as "macaque: ACC − Amygdala", for an axis."""
    names, several = [], len({cell.colour for cell in cohort.cells}) > 1
    for a, b in ((cohort.cells[i], cohort.cells[j]) for i, j in comparisons):
        if a.colour == b.colour:
            names.append(f"{f'{a.colour}: ' * several}{a.group} − {b.group}")
        elif a.group == b.group:
            names.append(f"{a.group}: {a.colour} − {b.colour}")
        else:
            names.append(f"{a.name} − {b.name}")
    return names
