"""Tau's interval from resampling blocks of time, for curves that are made of sums."""

from collections.abc import Callable

import numpy as np

from dashboard.recording.intervals import equal_shares, total_s
from dashboard.recording.spikes import Floats

FEWEST_BLOCKS, MOST_BLOCKS = 8, 50

_RESAMPLES = 200
_LAGS_PER_BLOCK = 4


def block_edges(windows: Floats, max_lag_ms: float) -> Floats:
    """Blocks of equal observed time, each long enough to be nearly independent of the next."""
    n_blocks = 1000 * total_s(windows) / (_LAGS_PER_BLOCK * max_lag_ms)
    return equal_shares(windows, int(np.clip(n_blocks, 1, MOST_BLOCKS)))


def in_blocks(sums: Floats) -> Floats:
    """Add up neighbouring rows, so that at most `MOST_BLOCKS` remain."""
    starts = np.linspace(0, len(sums), min(len(sums), MOST_BLOCKS), endpoint=False)
    return np.add.reduceat(sums, starts.astype(np.int64))


def bootstrap_interval(
    blocks: Floats, taus_of: Callable[[Floats], Floats], n_resamples: int = _RESAMPLES
) -> tuple[float, float]:
    """`taus_of` fits each row of sums. NaN if few blocks hold anything or most fits fail.

    Resamples of one or two filled blocks all agree, which would look like certainty.
    """
    n_blocks = len(blocks)
    if sum(block.any() for block in blocks) < FEWEST_BLOCKS:
        return np.nan, np.nan
    chances = np.full(n_blocks, 1 / n_blocks)
    weights = np.random.default_rng(0).multinomial(n_blocks, chances, n_resamples)
    taus_ms = taus_of(np.tensordot(weights, blocks, axes=1))
    if np.isnan(taus_ms).mean() > 0.5:
        return np.nan, np.nan
    low_ms, high_ms = np.nanquantile(taus_ms, [0.025, 0.975])
    return float(low_ms), float(high_ms)
