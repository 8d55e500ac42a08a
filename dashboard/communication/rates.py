"""From spike times to smoothed rates around an event."""

import numpy as np
from scipy import special

from dashboard.communication.cca import Activity
from dashboard.communication.settings import Window
from dashboard.recording.spikes import Floats

_STEPS_PER_BIN = 5
_KERNEL_REACH = 4  # Standard deviations.


def rates_hz(
    trains: list[Floats], events_s: Floats, window: Window, smoothing_ms: float
) -> Activity:
    """Spikes smoothed by a Gaussian of that standard deviation, and averaged within each bin."""
    step_ms, n_bins = window.bin_ms / _STEPS_PER_BIN, len(window.bins)
    margin = int(np.ceil(_KERNEL_REACH * smoothing_ms / step_ms))
    n_steps = n_bins * _STEPS_PER_BIN + 2 * margin
    centres_ms = (np.arange(n_steps) - margin + 0.5) * step_ms
    distances_ms = np.arange(n_bins + 1)[:, None] * window.bin_ms - centres_ms
    shares = np.diff(special.ndtr(distances_ms / max(smoothing_ms, 1e-9)), axis=0)
    # Far tails would be denormal numbers, on which arithmetic is slow.
    weights = (np.where(shares > 1e-6, shares, 0) * 1000 / window.bin_ms).astype(np.float32)

    starts_s = events_s + (window.start_ms - margin * step_ms) / 1000
    rates = np.empty((n_bins, len(events_s), len(trains)), np.float32)
    for neuron, train in enumerate(trains):
        rates[..., neuron] = weights @ _counts(train, starts_s, step_ms / 1000, n_steps).T
    return rates


def _counts(train: Floats, starts_s: Floats, step_s: float, n_steps: int) -> Activity:
    firsts = np.searchsorted(train, starts_s)
    n_spikes = np.searchsorted(train, starts_s + n_steps * step_s) - firsts
    trials = np.repeat(np.arange(len(starts_s)), n_spikes)
    spikes = np.arange(len(trials)) + (firsts - n_spikes.cumsum() + n_spikes)[trials]
    steps = np.minimum(((train[spikes] - starts_s[trials]) / step_s).astype(int), n_steps - 1)
    counts = np.bincount(trials * n_steps + steps, minlength=len(starts_s) * n_steps)
    return counts.reshape(-1, n_steps).astype(np.float32)
