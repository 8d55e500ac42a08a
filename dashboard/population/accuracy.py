"""How well fits match the timescales that their neurons were simulated with."""

from typing import NamedTuple

import numpy as np
import pandas as pd

TRUTH = "true_tau_ms"
"""A label of simulated neurons. NaN for one that has no timescale."""

CLOSE = 0.25


class Accuracy(NamedTuple):
    """Shares of the neurons that have a timescale, whether or not they are included."""

    n: int
    bias: float
    """The median of estimate over truth, less 1."""
    close: float
    """Within `CLOSE` of the truth. A neuron with no fit is not."""
    included: float
    covered: float
    """Of those with an interval."""


def accuracy(table: pd.DataFrame) -> Accuracy:
    own = table[table[TRUTH] > 0]
    errors = own["tau_ms"] / own[TRUTH] - 1
    bounded = own[own["tau_low_ms"].notna()]
    covered = (bounded["tau_low_ms"] <= bounded[TRUTH]) & (bounded[TRUTH] <= bounded["tau_high_ms"])
    bias = errors.median() if errors.notna().any() else np.nan
    return Accuracy(
        len(own), bias, (errors.abs() <= CLOSE).mean(), own["included"].mean(), covered.mean()
    )
