"""Test results and counts as parts of a sentence."""

from typing import Any

import pandas as pd

from dashboard.phrases import counted, p_value
from dashboard.population.bimodality import ALPHA


def f_test(test: Any) -> str:
    """For a row with `df`, `df_residual`, `f` and `p`."""
    return f"F({test.df:.0f}, {test.df_residual:.0f}) = {test.f:,.2f}, {p_value(test.p)}"


def percent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.1%}"


def differs(p: float) -> str:
    return "differs" if p < ALPHA else "does not clearly differ"


def from_subjects(neurons: pd.DataFrame) -> str:
    """Such as " from 6 subjects". Empty unless every neuron's is named."""
    n_subjects = len(neurons[["species", "subject"]].drop_duplicates())
    return f" from {counted(n_subjects, 'subject')}" * bool((neurons["subject"] != "").all())
