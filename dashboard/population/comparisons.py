"""The tests of Zeisler et al. 2024, which treat neurons as independent."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
from scipy import special

from dashboard.population.groups import Groups, NoAnalysisError
from dashboard.population.labels import NO_LABEL
from dashboard.population.linear_models import (
    Term,
    false_discovery_rates,
    indicators,
    sequential_anova,
)
from dashboard.recording.spikes import Floats

INTERACTION = "interaction"
_MOST_PAIRS = 5000
_FEWEST_RANKED = 3
_MOST_RANKED_EXACTLY = 8


def factorial_terms(groups: Groups, sample: pd.DataFrame) -> dict[str, Term]:
    """In the paper's order: species, region, interaction."""
    return {
        groups.colour: indicators(sample["colour"]),
        groups.group: indicators(sample["group"]),
        INTERACTION: indicators(sample["colour"], sample["group"]),
    }


def anova(groups: Groups, column: str) -> pd.DataFrame:
    sample = groups.sample(column)
    table = sequential_anova(sample["value"], factorial_terms(groups, sample))
    if table.empty:
        raise NoAnalysisError(
            f"All included neurons share one {groups.group}, so there is nothing to compare."
        )
    return table.assign(n=len(sample))


def compared_labels(groups: Groups, sample: pd.DataFrame) -> tuple[str, str]:
    """Colours are compared within each group. If no group has two, the groups are compared."""
    shares_a_group = sample.groupby("group", observed=True)["colour"].nunique().gt(1).any()
    return (groups.colour, groups.group) if shares_a_group else (groups.group, NO_LABEL)


def _families(groups: Groups, column: str) -> dict[str, dict[str, Floats]]:
    """The sets of samples that are compared with each other."""
    sample = groups.sample(column)
    within = compared_labels(groups, sample)[1] != NO_LABEL
    families: dict[str, dict[str, Floats]] = {}
    for key, values in sample.groupby(["group", "colour"] if within else ["group"], observed=True)[
        "value"
    ]:
        families.setdefault(key[0] if within else "", {})[key[-1]] = values.to_numpy(np.float64)
    return families


def pairwise(groups: Groups, column: str) -> pd.DataFrame:
    """t tests on each family's pooled variance, as one regression per region gives them."""
    families, rows = _families(groups, column), []
    if sum(len(samples) * (len(samples) - 1) // 2 for samples in families.values()) > _MOST_PAIRS:
        raise NoAnalysisError(
            f"There are over {_MOST_PAIRS:,} pairs to compare. Group by a coarser label."
        )
    for within, samples in families.items():
        df = sum(len(values) - 1 for values in samples.values())
        if not any(np.ptp(values) > 0 for values in samples.values()):
            continue
        sd = np.sqrt(sum(len(values) * values.var() for values in samples.values()) / df)
        for (a, first), (b, second) in combinations(samples.items(), 2):
            difference = first.mean() - second.mean()
            t = difference / sd / np.sqrt(1 / len(first) + 1 / len(second))
            p = 2 * special.stdtr(df, -abs(t))
            rows.append(
                (within, a, b, len(first), len(second), difference, difference / sd, t, df, p)
            )
    if not rows:
        raise NoAnalysisError("There are no two groups with enough neurons to compare.")
    columns = ["within", "a", "b", "n_a", "n_b", "difference_ms", "cohens_d", "t", "df", "p"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(p_fdr=false_discovery_rates(table["p"]))


def brown_forsythe(groups: Groups, column: str) -> pd.DataFrame:
    """Whether the spread differs: an ANOVA of the distances from each sample's median."""
    rows = []
    for within, samples in _families(groups, column).items():
        # Two values are always equally far from their median.
        usable = [values for values in samples.values() if len(values) > 2]
        distances = [np.abs(values - np.median(values)) for values in usable]
        if len(usable) < 2 or not all(np.ptp(values) > 0 for values in usable):
            continue
        members = np.repeat(range(len(usable)), [len(values) for values in usable])
        try:
            test = sequential_anova(np.concatenate(distances), {"": indicators(members)}).iloc[0]
        except NoAnalysisError:
            continue
        sds = [values.std(ddof=1) for values in usable]
        rows.append(
            (within, len(members), max(sds) / min(sds), *test[["df", "df_residual", "f", "p"]])
        )
    if not rows:
        raise NoAnalysisError(
            "There are no two groups with enough neurons to compare their spread."
        )
    return pd.DataFrame(rows, columns=["within", "n", "sd_ratio", "df", "df_residual", "f", "p"])


def rank_agreement(groups: Groups, column: str) -> pd.DataFrame:
    """Spearman's correlation between each two colours' means, over the groups that both have."""
    means = (
        groups.sample(column).groupby(["group", "colour"], observed=True)["value"].mean().unstack()
    )
    rows = []
    for a, b in list(combinations(means.columns, 2))[:_MOST_PAIRS]:
        ranks = means[[a, b]].dropna().rank()
        if len(ranks) >= _FEWEST_RANKED and ranks.nunique().min() > 1:
            rows.append((a, b, len(ranks), *_spearman(ranks[a].to_numpy(), ranks[b].to_numpy())))
    if not rows:
        raise NoAnalysisError(
            f"To ask whether each {groups.colour if groups.colour != NO_LABEL else 'species'} puts "
            f"the {groups.group}s in the same order, two must share at least {_FEWEST_RANKED}."
        )
    return pd.DataFrame(rows, columns=["a", "b", "n_groups", "rho", "p"])


def _spearman(first: Floats, second: Floats) -> tuple[float, float]:
    """The usual approximation of p is far off for a handful of regions, so those are enumerated."""
    first, second = ((ranks - ranks.mean()) / ranks.std() for ranks in (first, second))
    n, rho = len(first), float(np.clip(np.mean(first * second), -1, 1))
    if n <= _MOST_RANKED_EXACTLY:
        by_chance = np.array(list(permutations(first))) @ second / n
        return rho, float(np.mean(np.abs(by_chance) >= abs(rho) - 1e-9))
    return rho, float(special.betainc((n - 2) / 2, 0.5, 1 - rho**2))
