"""The two things that a dataset can hold: spikes, or fits made elsewhere."""

from dataclasses import dataclass, field

import pandas as pd

from dashboard.recording.spikes import SpikeFile

IDENTITY = ("session", "unit")
LABELS = ("subject", "species", "area")
"""Text columns that every table of neurons has. An empty string means unknown."""

FIT_NUMBERS = ("tau_ms", "tau_low_ms", "tau_high_ms", "latency_ms", "r2", "amplitude", "baseline")
"""A fit is `amplitude * exp(-(lag - latency) / tau) + baseline`. NaN means no value."""

FAILURE = "failure"
"""Why a neuron has no fit; empty when it has one."""

RESULT_COLUMNS = (
    *("dataset", "row", "simulated", "n_spikes", "rate_hz", "estimator"),
    *(*FIT_NUMBERS, FAILURE, "included", "reason", "flags"),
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


@dataclass(frozen=True, kw_only=True)
class Recording(Contents):
    spikes: SpikeFile
    observed: pd.DataFrame
    """When spikes could be seen: `session`, `start_s`, `stop_s`."""
    trials: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"session": []}, dtype=str))
    """A row per trial: `session`, events ending in `_s`, and task variables."""


@dataclass(frozen=True, kw_only=True)
class FitTable(Contents):
    fits: pd.DataFrame
    """A row per neuron: `estimator`, `FIT_NUMBERS` and `FAILURE`."""


def with_standard_labels(neurons: pd.DataFrame) -> pd.DataFrame:
    """Put the standard text columns first, adding any that are missing."""
    standard = [*IDENTITY, *LABELS]
    text = neurons.reindex(columns=standard).astype(object).fillna("").astype(str)
    rest = neurons.drop(columns=standard, errors="ignore")
    return pd.concat([text, rest], axis=1).reset_index(drop=True)


def with_firing_rates(
    neurons: pd.DataFrame, spikes: SpikeFile, observed: pd.DataFrame
) -> pd.DataFrame:
    """Add `n_spikes`, and `rate_hz` over the observed time of each neuron's session."""
    observed_s = (observed["stop_s"] - observed["start_s"]).groupby(observed["session"]).sum()
    duration_s = neurons["session"].map(observed_s[observed_s > 0]).astype(float)
    return neurons.assign(n_spikes=spikes.counts, rate_hz=spikes.counts / duration_s)
