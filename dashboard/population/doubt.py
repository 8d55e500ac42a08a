"""Which fits most need a person's eye."""

import numpy as np
import pandas as pd

from dashboard.population.inclusion import Thresholds, margins
from dashboard.recording.contents import FAILURE
from dashboard.recording.flags import FLAG_BITS
from dashboard.recording.spikes import Floats


def doubt(table: pd.DataFrame, thresholds: Thresholds) -> Floats:
    """Higher is more doubtful: near a threshold, or with flags that contradict the thresholds.

    Verdicts play no part, so the queue keeps its order while it is worked through.
    """
    n_flags = np.bitwise_count(table[FLAG_BITS].to_numpy(np.int64))
    contradiction = np.where(table["auto_included"], np.minimum(n_flags, 3) / 2, (n_flags == 0) / 2)
    nearness = 2 / (1 + margins(table, thresholds))
    return np.where(table[FAILURE] == "", nearness + contradiction, -1)
