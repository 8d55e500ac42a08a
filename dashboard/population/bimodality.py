"""Evidence that a group's timescales fall into two kinds."""

import warnings
from dataclasses import dataclass

import diptest
import numpy as np

from dashboard.population.mixture import Mixture, fit_mixture
from dashboard.recording.spikes import Floats

FEWEST_NEURONS = 20


@dataclass(frozen=True)
class Bimodality:
    dip_p: float
    """Hartigan's dip test; a small p speaks against a single mode."""
    mixture: Mixture
    """Of the natural logarithm of the values."""


def assess_bimodality(values_ms: Floats) -> Bimodality | None:
    """Test the values on a log scale. None if there are too few, or all are alike."""
    logs = np.log(values_ms[values_ms > 0])
    if len(logs) < FEWEST_NEURONS or np.ptp(logs) < 1e-9:
        return None
    with warnings.catch_warnings():
        # Past its table's largest n the test uses that row, which is accurate by then.
        warnings.filterwarnings("ignore", "Sample size exceeds")
        dip_p = float(diptest.diptest(logs)[1])
    return Bimodality(dip_p, fit_mixture(logs))
