"""How strongly, and how promptly, neurons fire together."""

import numpy as np
import pandas as pd

from dashboard.coding.synchrony import N_SHUFFLES
from dashboard.figures.coding.pairs import PairFigures
from dashboard.findings.coding.cohort import Cohort, Samples, basis_of, have_pairs
from dashboard.findings.coding.differences import (
    comparisons_of,
    differences,
    evidence,
    what_was_counted,
)
from dashboard.findings.section import Chart, Drawn, Finding, PendingError, Scene, Section
from dashboard.jobs.computations.fitting import SPIKES
from dashboard.phrases import counted
from dashboard.population.bimodality import ALPHA
from dashboard.population.groups import NoAnalysisError
from dashboard.recording.spikes import Floats


def _synchrony(scene: Scene) -> Drawn:
    cohort = Cohort(scene)
    pairs = cohort.shown(cohort.words(2))
    samples = cohort.samples(pairs, cohort.robustness.column)
    if not samples:
        raise NoAnalysisError("No pair has a correlation: the neurons' firing never varies.")
    values = np.concatenate([sample.values for sample in samples.values()])
    lead = (
        f"The median {cohort.robustness.label} is {np.median(values):.2g} ({len(values):,} pairs)."
    )
    findings = [_compared(cohort, samples, lead, "It")]
    charts = {"correlation": _chart(cohort, samples, cohort.robustness.title, "correlation")}
    try:
        finding, samples = _peaks(cohort)
        findings.append(finding)
        charts["lag"] = _chart(cohort, samples, "Lag of the peak (ms)", "peak_lag_ms")
    except (NoAnalysisError, PendingError) as reason:
        findings.append(Finding(str(reason), tone="absent"))
    findings += what_was_counted(*(own.table for own in findings if own.table is not None))
    return Drawn([*findings, *cohort.coverage(pairs)], charts)


def _peaks(cohort: Cohort) -> tuple[Finding, Samples]:
    """Only clear peaks count: the lag of any other is noise."""
    lags = cohort.lags()
    lags = lags[(lags["cell"] >= 0) & lags["peak_p"].notna()]
    clear = lags[lags["peak_p"] < ALPHA].assign(peak_lag_ms=lambda own: own["peak_lag_ms"].abs())
    lead = (
        f"{len(clear):,} of {counted(len(lags), 'pair')} have a clear peak in their "
        f"cross-correlogram (p < {ALPHA} against {N_SHUFFLES} shifted copies)"
    )
    if clear.empty:
        raise NoAnalysisError(f"{lead}, so there are no lags to draw.")
    samples = cohort.samples(clear, "peak_lag_ms")
    lead += f", at a median lag of {clear['peak_lag_ms'].median():g} ms."
    return _compared(cohort, samples, lead, "The lag"), samples


def _compared(cohort: Cohort, samples: Samples, lead: str, subject: str) -> Finding:
    try:
        comparisons = comparisons_of(cohort, samples)
    except NoAnalysisError:
        return Finding(lead)
    tests = differences(cohort, samples, comparisons)
    tests["ks_d"] = [_greatest_gap(samples[a].values, samples[b].values) for a, b in comparisons]
    n_clear = int((tests["greater"] != "").sum())
    claim = f"differs between groups in {n_clear} of {len(tests)} comparisons"
    if len(tests) == 1:
        claim = f"is greater in {tests['greater'][0]}" if n_clear else "does not clearly differ"
        claim += f" ({evidence(tests.iloc[0], 1)})"
    return Finding(f"{lead} {subject} {claim}.", tests)


def _greatest_gap(a: Floats, b: Floats) -> float:
    """Kolmogorov and Smirnov's D. Its usual p would take the pairs to be independent."""
    from scipy.stats import ks_2samp

    return float(ks_2samp(a, b, method="asymp").statistic)


def _chart(cohort: Cohort, samples: Samples, title: str, column: str) -> Chart:
    values = {cell: np.sort(sample.values) for cell, sample in samples.items()}
    numbers = pd.concat(
        pd.DataFrame({"cell": cell, column: own, "share": np.arange(1, len(own) + 1) / len(own)})
        for cell, own in values.items()
    )
    figure = cohort.figures(PairFigures).cumulative(values, title)
    return Chart(figure, cohort.labelled(numbers.reset_index(drop=True)))


SYNCHRONY = Section(
    "synchrony",
    "Synchrony",
    _synchrony,
    ("size", "group", "colour"),
    {
        "correlation": (
            "Correlation",
            "A curve further right is a group whose neurons fire together more.",
        ),
        "lag": (
            "Lag of the cross-correlogram's peak",
            "Of pairs with a clear peak. A curve further left is more synchronous.",
        ),
    },
    settings=(
        "counted",
        "robustness",
        "doubled",
        "peak_bin_ms",
        "peak_within_ms",
        "max_pairs",
        "seed",
    ),
    needs_included=False,
    basis=basis_of,
    fills=have_pairs,
    needs=SPIKES,
)
