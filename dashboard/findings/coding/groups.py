"""How groups differ in any one quantity, and whether they do at every word size."""

import numpy as np
import pandas as pd

from dashboard.figures.coding.differences import DifferenceFigures
from dashboard.findings.coding.cohort import Cohort, Samples, at_size
from dashboard.findings.coding.differences import (
    Comparison,
    comparisons_of,
    differences,
    short_names,
)
from dashboard.findings.coding.options import QUANTITIES, Quantity
from dashboard.findings.coding.studies import NOUNS
from dashboard.findings.section import Chart, Drawn, Finding, Scene, Section
from dashboard.jobs.computations.fitting import SPIKES
from dashboard.phrases import p_value
from dashboard.population.groups import NoAnalysisError


def over_sizes(
    cohort: Cohort, rows: pd.DataFrame, quantity: Quantity, comparisons: list[Comparison]
) -> pd.DataFrame:
    """The tests at each size that matters to the quantity, indexed by comparison."""
    tables = []
    for size in quantity.sizes or [cohort.size]:
        samples = cohort.samples(at_size(rows, size), quantity.column)
        tests = differences(cohort, samples, comparisons, quantity.matched)
        tables.append(pd.concat([pd.DataFrame([size] * len(tests)), tests], axis=1))
    return pd.concat(tables)


def _groups(scene: Scene) -> Drawn:
    cohort = Cohort(scene)
    quantity = QUANTITIES[cohort.options.quantity]
    every_size = cohort.words(quantity.n_members)
    rows = cohort.shown(every_size)
    samples = cohort.samples(rows, quantity.column)
    if not samples:
        raise NoAnalysisError(
            f"No {NOUNS[quantity.n_members]} has a value of {quantity.name} with words of "
            f"{cohort.size}: there are too few spikes or words, or the rates are equal."
        )
    figures, summary = cohort.figures(DifferenceFigures), _quartiles(samples)
    chart = Chart(figures.quartiles(summary, quantity.title), cohort.labelled(summary))
    notes = cohort.coverage(rows) if quantity.sizes else []
    try:
        comparisons = comparisons_of(cohort, samples)
    except NoAnalysisError as reason:
        return Drawn([Finding(str(reason), chart.numbers, "absent"), *notes], {"medians": chart})
    tests = differences(cohort, samples, comparisons, quantity.matched)
    charts, sentence = {"medians": chart}, _sentence(quantity, tests)
    if quantity.sizes:
        sized = over_sizes(cohort, every_size, quantity, comparisons)
        names = short_names(cohort, comparisons)
        charts["sizes"] = Chart(figures.consistency(sized, names, cohort.size), sized)
        sentence += _consistency(tests, sized, len(quantity.sizes))
    return Drawn([Finding(sentence, tests), *notes], charts)


def _quartiles(samples: Samples) -> pd.DataFrame:
    rows = [
        (cell, len(sample), *np.quantile(sample.values, [0.5, 0.25, 0.75]))
        for cell, sample in samples.items()
    ]
    return pd.DataFrame(rows, columns=["cell", "n", "median", "lower_quartile", "upper_quartile"])


def _sentence(quantity: Quantity, tests: pd.DataFrame) -> str:
    made = tests.dropna(subset="p")
    if made.empty:
        return f"{quantity.title} is compared at like rates, and too few pairs can be matched."
    test = "signed-rank test at matched rates" if quantity.matched else "rank-sum test"
    clear = made[made["greater"] != ""]
    if clear.empty:
        among = f"{len(made)} comparisons, least " * (len(made) > 1)
        return (
            f"{quantity.title} does not clearly differ between groups ({test}, {among}"
            f"{p_value(made['p_fdr'].min(), 'q')})."
        )
    top = clear.loc[clear["effect"].abs().idxmax()]
    high, low = "ab" if top["effect"] > 0 else "ba"
    lead = f"differs in {len(clear)} of {len(made)} comparisons. Most clearly, it " * (
        len(made) > 1
    )
    return (
        f"{quantity.title} {lead}is higher in {top[high]} than in {top[low]} (medians "
        f"{top[f'median_{high}']:.3g} and {top[f'median_{low}']:.3g}; {test}, "
        f"{p_value(top['p_fdr'], 'q')}, n = {top[f'n_{high}']:,} and {top[f'n_{low}']:,})."
    )


def _consistency(tests: pd.DataFrame, sized: pd.DataFrame, n_sizes: int) -> str:
    clear = tests[tests["greater"] != ""]
    if clear.empty:
        return ""
    top = clear["effect"].abs().idxmax()
    n_holding = (sized["greater"].loc[top] == clear["greater"][top]).sum()
    return f" That holds at {n_holding} of {n_sizes} sizes."


GROUPS = Section(
    "coding-groups",
    "Groups",
    _groups,
    ("quantity", "size"),
    {
        "medians": ("By group", "Medians with quartiles. Click a point for its neurons."),
        "sizes": (
            "Consistency over sizes",
            "Orange: the first group is higher. A dot: q < 0.05. Click to use a size.",
        ),
    },
    settings=("group", "colour", "counted", "doubled", "max_pairs", "max_triplets", "seed"),
    needs_included=False,
    needs=SPIKES,
)
