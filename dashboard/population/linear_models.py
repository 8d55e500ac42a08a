"""Least squares on labels and numbers, compared as nested models.

Models are matrices, never formulas, so any text may be a label. Degrees of freedom come from
ranks, so empty cells are counted rightly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from dashboard.population.groups import NoAnalysisError
from dashboard.recording.spikes import Floats, Integers

MOST_PARAMETERS = 1500

Term = Any
"""A sparse matrix with a row per neuron."""


def codes_of(*labels: Any) -> Integers:
    """A number from 0 for each combination of the labels."""
    codes = np.zeros(len(labels[0]), dtype=np.int64)
    for label in labels:
        own, distinct = pd.factorize(label, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def indicators(*labels: Any) -> Term:
    codes = codes_of(*labels)
    shape = (len(codes), codes.max(initial=0) + 1)
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)), shape)


def covariate(values: Any) -> Term:
    """Standardised, which changes no test and keeps the ranks easy to tell."""
    values = np.asarray(values, dtype=np.float64)
    spread = values.std() if np.ptp(values) > 0 else np.inf
    return sparse.csr_array(((values - values.mean()) / spread)[:, None])


def basis_of(design: Term) -> Floats:
    """`design @ basis` has orthonormal columns, as many as the design's rank."""
    if design.shape[1] > MOST_PARAMETERS:
        raise NoAnalysisError(
            f"There are over {MOST_PARAMETERS:,} groups, too many to test. "
            "Group by a coarser label."
        )
    strengths, directions = np.linalg.eigh((design.T @ design).toarray())
    real = strengths > 1e-11 * strengths[-1]
    return directions[:, real] / np.sqrt(strengths[real])


@dataclass(frozen=True)
class Fit:
    residual_squares: float
    rank: int


def least_squares(values: Floats, terms: Sequence[Term]) -> Fit:
    design = sparse.hstack(
        [np.ones((len(values), 1)), *terms] if terms else [indicators(np.zeros(len(values)))], "csr"
    )
    basis, centred = basis_of(design), values - values.mean()
    residuals = centred - design @ (basis @ (basis.T @ (design.T @ centred)))
    return Fit(float(residuals @ residuals), basis.shape[1])


def sequential_anova(values: Any, terms: Mapping[str, Term]) -> pd.DataFrame:
    """A row per term, tested after those before it. A term that adds no parameter has none.

    Columns: `term`, `df`, `df_residual`, `f`, `p`, `eta2`, `partial_eta2`.
    """
    values, blocks = np.asarray(values, dtype=np.float64), list(terms.values())
    if len(values) < 3:
        raise NoAnalysisError("There are too few neurons for a test.")
    fits = [least_squares(values, blocks[:n_terms]) for n_terms in range(len(blocks) + 1)]
    total, error, df_residual = (
        fits[0].residual_squares,
        fits[-1].residual_squares,
        len(values) - fits[-1].rank,
    )
    if df_residual < 1 or error <= 1e-12 * total or np.ptp(values) == 0:
        raise NoAnalysisError("Nothing varies within a group, so differences cannot be tested.")
    rows = []
    for name, before, after in zip(terms, fits, fits[1:], strict=False):
        if df := after.rank - before.rank:
            explained = max(before.residual_squares - after.residual_squares, 0)
            f = explained / df / (error / df_residual)
            p = special.fdtrc(df, df_residual, f)
            rows.append(
                (name, df, df_residual, f, p, explained / total, explained / (explained + error))
            )
    return pd.DataFrame(
        rows, columns=["term", "df", "df_residual", "f", "p", "eta2", "partial_eta2"]
    )


def false_discovery_rates(p: Any) -> Floats:
    """Benjamini and Hochberg's adjusted p-values."""
    from scipy.stats import false_discovery_control

    return false_discovery_control(np.asarray(p, dtype=np.float64)) if len(p) else np.empty(0)
