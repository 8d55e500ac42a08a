"""A tau at an end of its search says only that the timescale lies beyond it."""

import numpy as np
import pandas as pd

from dashboard.recording.contents import TAU_BOUND

SHORTEST_TAU_BINS = 0.1
LONGEST_TAU_MS = 100_000.0

_NEAR = 1.01  # The fit hardly changes there, so the search stops a little short.


def with_bounds(fits: pd.DataFrame, step_ms: float | None = None) -> pd.DataFrame:
    """Add `TAU_BOUND` to fits of curves that have a point every `step_ms`, if that is known."""
    tau_ms = fits["tau_ms"].to_numpy()
    shortest_ms = SHORTEST_TAU_BINS * step_ms if step_ms else -np.inf
    ends = [tau_ms * _NEAR > LONGEST_TAU_MS, tau_ms < _NEAR * shortest_ms]
    bounds = np.select(ends, ["lower", "upper"], default="")
    return fits.assign(**{TAU_BOUND: pd.array(bounds.tolist(), dtype="str")})
