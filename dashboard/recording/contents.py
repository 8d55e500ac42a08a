"""What a dataset holds: spikes, or fits made elsewhere. The third kind is in `maps`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dashboard.recording.flags import FLAG_BITS
from dashboard.recording.intervals import total_s
from dashboard.recording.spikes import Floats, Integers, SpikeFile
from dashboard.recording.timeline import Timeline

IDENTITY = ("session", "unit")
LABELS = ("subject", "species", "area")
"""Text columns that every table of neurons has. An empty string means unknown."""

QUALITY = "quality"
"""The label that a spike sorter or its user gave a cluster: good, mua, noise, unsorted."""

FIT_NUMBERS = ("tau_ms", "tau_low_ms", "tau_high_ms", "latency_ms", "r2", "amplitude", "baseline")
"""A fit is `amplitude * exp(-(lag - start) / tau) + baseline`. NaN means no value.

It starts at the latency, or at `fit_start_ms` under an estimator that has none.
"""

FURTHER_NUMBERS = (
    *("fit_start_ms", "p_no_timescale", "tau_uncorrected_ms", "log_tau_sd"),
    *("n_windows", "window_rate_hz", "window_rate_sem_hz"),
    *("n_timescales", "tau1_ms", "tau2_ms", "tau3_ms", "share1", "share2", "share3", "rhythm_hz"),
)
"""Columns that only some estimators give."""

FAST_AND_SLOW = ("fast_tau_ms", "slow_tau_ms")
"""The first and the last of a neuron's timescales, if it has several. They are not exported."""

CURVE = "measured_curve"
"""The bytes of the curve that was fitted, under an estimator that pools neurons' curves."""

FAILURE = "failure"
"""Why a neuron has no fit; empty when it has one."""

TAU_BOUND = "tau_bound"
"""Whether tau is only a "lower" or an "upper" bound of the timescale; otherwise empty."""
BOUND_SIGNS = {"lower": "≥", "upper": "≤"}

RESULT_COLUMNS = (
    *("dataset", "row", "simulated", "n_spikes", "rate_hz", "estimator"),
    *(*FIT_NUMBERS, *FURTHER_NUMBERS, CURVE, FAILURE, "included", "reason", "flags", FLAG_BITS),
    *("auto_included", "auto_reason", "verdict", "verdict_note", "verdict_settings"),
    *("verdict_elsewhere", TAU_BOUND, *FAST_AND_SLOW),
)
"""Columns that Tauscope fills in, so a user's label may not take their names."""


@dataclass(frozen=True, kw_only=True)
class Contents:
    neurons: pd.DataFrame
    """A row per neuron: `IDENTITY`, `LABELS`, `n_spikes`, `rate_hz` and any further labels."""
    notes: tuple[str, ...] = ()
    """What was repaired or assumed while reading."""
    simulated: bool = False
    default_regions: tuple[str, ...] = ()
    """The regions to show until the user chooses; empty means all."""
    verdicts: pd.DataFrame | None = None
    """Those that came with it: `row`, `estimator`, and the columns that start with `verdict`."""


@dataclass(frozen=True, kw_only=True)
class Recording(Contents):
    spikes: SpikeFile
    timeline: Timeline

    def tables(self) -> dict[str, pd.DataFrame]:
        times = {name: getattr(self.timeline, name) for name in ("observed", "trials", "epochs")}
        return {"neurons": self.neurons, **times}


@dataclass(frozen=True, kw_only=True)
class FitTable(Contents):
    fits: pd.DataFrame
    """A row per neuron: `estimator`, `FIT_NUMBERS` and `FAILURE`."""

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"neurons": self.neurons, "fits": self.fits}


def with_standard_labels(neurons: pd.DataFrame) -> pd.DataFrame:
    """Put the standard text columns first, adding any that are missing."""
    standard = [*IDENTITY, *LABELS]
    text = neurons.reindex(columns=standard).astype(object).fillna("").astype(str)
    rest = neurons.drop(columns=standard, errors="ignore")
    return pd.concat([text, rest], axis=1).reset_index(drop=True)


def with_firing_rates(neurons: pd.DataFrame, spikes: SpikeFile, timeline: Timeline) -> pd.DataFrame:
    """Add `n_spikes`, and `rate_hz` over each neuron's observed time."""
    rate_hz = rates_hz(spikes.counts, timeline.windows(neurons["session"]))
    return neurons.assign(n_spikes=spikes.counts, rate_hz=rate_hz)


def rates_hz(counts: Integers, windows: Sequence[Floats]) -> Floats:
    duration_s = np.array([total_s(window) for window in windows])
    return counts / np.where(duration_s > 0, duration_s, np.nan)
