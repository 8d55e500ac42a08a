"""The intrinsic spike time tiling coefficient, of Pochinok, Hanganu-Opatz and Chini 2026."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from dashboard.estimators.base import Curves, Estimator, first_failures, fit_rows
from dashboard.estimators.bootstrap import MOST_BLOCKS, block_edges, bootstrap_interval, in_blocks
from dashboard.estimators.bounds import with_bounds
from dashboard.estimators.isi import borrowed_flags
from dashboard.estimators.windows import TrialSettings
from dashboard.recording.flags import Flag, bits_of
from dashboard.recording.intervals import intersection
from dashboard.recording.spikes import Floats, Integers, SpikeTrains

if TYPE_CHECKING:
    from dashboard.estimators.decay import Decays

_FEWEST_LAGS, _MOST_LAGS = 4, 500
_SATURATED_SHARE = 0.8


class IsttcSettings(TrialSettings, frozen=True):
    half_window_ms: float = Field(default=25.0, ge=0.1, le=5000, title="Half-window (ms)")
    step_ms: float = Field(default=50.0, ge=0.5, le=10_000, title="Lag step (ms)")
    max_lag_ms: float = Field(default=1000.0, ge=2, le=60_000, title="Longest lag (ms)")

    @property
    def lags_ms(self) -> Floats:
        n_lags = int(self.max_lag_ms / self.step_ms + 1e-9)
        return np.arange(1, n_lags + 1, dtype=np.float64) * self.step_ms

    @model_validator(mode="after")
    def _check_lags(self) -> Self:
        if not _FEWEST_LAGS <= len(self.lags_ms) <= _MOST_LAGS:
            raise ValueError(
                f"max_lag_ms / step_ms gives {len(self.lags_ms):,} lags, and there must be "
                f"between {_FEWEST_LAGS} and {_MOST_LAGS}"
            )
        return self


def fit(trains: SpikeTrains, windows: Sequence[Floats], settings: IsttcSettings) -> pd.DataFrame:
    sums = np.array(
        [_sums(t, own, settings).sum(axis=0) for t, own in zip(trains, windows, strict=True)]
    )
    measured, tiled = _coefficients(sums)
    n_lags, decays = _fit_curves(measured, settings)
    failures = first_failures(
        trains,
        {
            "no trials in the time analysed": [not len(own) for own in windows],
            "its spikes tile all the time": tiled >= 1 - 1e-9,
            f"too few spikes, or windows too short, for {_FEWEST_LAGS} lags": n_lags < _FEWEST_LAGS,
            "the curve does not decay": ~(decays.amplitude > 0),
        },
    )
    flags = borrowed_flags(trains, decays.tau_ms, settings.step_ms / 2, n_lags * settings.step_ms)
    flags[Flag.SATURATED] = tiled > _SATURATED_SHARE
    fits = fit_rows(failures, bits_of(flags), fit_start_ms=settings.step_ms, **decays._asdict())
    return with_bounds(fits, settings.step_ms)


def curves(times_s: Floats, windows: Floats, settings: IsttcSettings) -> Curves:
    measured = _coefficients(_sums(times_s, windows, settings).sum(axis=0)[None])[0]
    return Curves(settings.lags_ms, measured[0], "Tiling coefficient")


def interval(times_s: Floats, windows: Floats, settings: IsttcSettings) -> tuple[float, float]:
    """Trials are resampled whole. Longer stretches are first cut into blocks."""

    def taus_of(sums: Floats) -> Floats:
        decays = _fit_curves(_coefficients(sums)[0], settings)[1]
        return np.where(decays.amplitude > 0, decays.tau_ms, np.nan)

    if len(windows) < MOST_BLOCKS and np.diff(windows).max() > 8 * settings.max_lag_ms / 1000:
        edges_s = block_edges(windows, settings.max_lag_ms)
        windows = intersection(windows, np.column_stack([edges_s[:-1], edges_s[1:]]))
    return bootstrap_interval(in_blocks(_sums(times_s, windows, settings)), taus_of)


def method(settings: IsttcSettings) -> str:
    return (
        "Timescales were estimated from the intrinsic spike time tiling coefficient (Pochinok, "
        f"Hanganu-Opatz and Chini 2026), with a half-window of {settings.half_window_ms:g} ms, at "
        f"lags of {settings.step_ms:g} to {settings.max_lag_ms:g} ms. Tiled time and matched "
        "spikes were pooled over trials or observed stretches, and no spike was matched across "
        "them. A(exp(-t/tau) + B) was fitted by least squares from the first lag; R² is adjusted."
    )


def _sums(times_s: Floats, windows: Floats, settings: IsttcSettings) -> Floats:
    from dashboard.estimators.tiling import tiling_sums

    return tiling_sums(times_s, windows, settings.lags_ms / 1000, settings.half_window_ms / 1000)


def _coefficients(sums: Floats) -> tuple[Floats, Floats]:
    """For each row: the curve, NaN where undefined; and the share tiled at the first lag."""
    length_s, n_a, n_b, matched_a, matched_b, tiled_a_s, tiled_b_s = np.moveaxis(sums, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_a, p_b, t_a, t_b = (
            matched_a / n_a,
            matched_b / n_b,
            tiled_a_s / length_s,
            tiled_b_s / length_s,
        )
        measured = ((p_a - t_b) / (1 - p_a * t_b) + (p_b - t_a) / (1 - p_b * t_a)) / 2
    return np.where(np.isfinite(measured), measured, np.nan), t_a[:, 0]


def _fit_curves(measured: Floats, settings: IsttcSettings) -> tuple[Integers, "Decays"]:
    """Each up to its first undefined lag."""
    from dashboard.estimators.decay import fit_stretches

    n_lags = np.isfinite(measured).cumprod(axis=1).sum(axis=1)
    return n_lags, fit_stretches(measured, np.zeros_like(n_lags), n_lags, settings.step_ms)


def _cost_s(n_spikes: Integers, analysed_s: Floats, settings: IsttcSettings) -> Floats:
    return 1e-4 + (2e-8 + 1.5e-8 * len(settings.lags_ms)) * n_spikes


ISTTC = Estimator(
    name="isttc",
    title="Tiling coefficient (isttc)",
    summary="For sparse neurons, with or without trials. Means little above about 30 Hz.",
    version=1,
    settings=IsttcSettings,
    fit=fit,
    curves=curves,
    cost_s=_cost_s,
    method=method,
    interval=interval,
)
