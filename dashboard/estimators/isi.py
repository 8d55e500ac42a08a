"""The interval-histogram estimator of Zeisler et al. 2024, after Fontanier et al. 2022."""

from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from dashboard.estimators.base import Curves, Estimator, Settings, fit_rows
from dashboard.phrases import duration
from dashboard.recording.spikes import Floats, SpikeTrains

_MOST_BINS = 5000
_LAGS_PER_SOUND_PIECE = 20  # The histogram then loses at most 5% at its end.
# Sparse histograms have maxima that are equal but for rounding; the first of them is the peak.
_PEAK_TIE = 1e-12


class IsiSettings(Settings, frozen=True):
    bin_ms: float = Field(default=3.3, ge=0.1, le=100, title="Bin width (ms)")
    max_lag_ms: float = Field(default=1000.0, ge=20, le=60_000, title="Longest interval (ms)")
    following_spikes: int = Field(default=100, ge=1, le=100_000, title="Following spikes")
    smoothing_bins: int = Field(default=31, ge=5, le=501, title="Smoothing span (bins)")

    @property
    def n_bins(self) -> int:
        return int(self.max_lag_ms / self.bin_ms + 1e-9) + 1

    @model_validator(mode="after")
    def _check_bins(self) -> Self:
        if not self.smoothing_bins <= self.n_bins <= _MOST_BINS:
            raise ValueError(
                f"max_lag_ms / bin_ms gives {self.n_bins:,} bins, and there must be between "
                f"smoothing_bins ({self.smoothing_bins}) and {_MOST_BINS:,}"
            )
        return self


def fit(trains: SpikeTrains, settings: IsiSettings) -> pd.DataFrame:
    from dashboard.estimators.decay import FEWEST_POINTS, fit_decays

    scaled, smoothed = _histograms(trains, settings)
    peak_bins = (smoothed >= smoothed.max(axis=1, keepdims=True) - _PEAK_TIE).argmax(axis=1)
    decays = fit_decays(smoothed, peak_bins, settings.bin_ms)
    failures = np.select(
        [
            trains.counts == 0,
            trains.counts == 1,
            ~scaled.any(axis=1),
            settings.n_bins - peak_bins < FEWEST_POINTS,
            np.isnan(decays.tau_ms),
        ],
        [
            "no spikes",
            "only one spike",
            f"no intervals under {settings.max_lag_ms:g} ms to fit",
            "the histogram peaks at its end, leaving no decay to fit",
            "the curve is flat after its peak",
        ],
        default="",
    )
    latency_ms = (peak_bins * settings.bin_ms).round(9)
    return fit_rows(failures.tolist(), latency_ms=latency_ms, **decays._asdict())


def curves(times_s: Floats, settings: IsiSettings) -> Curves:
    scaled, smoothed = _histograms(SpikeTrains.of([times_s]), settings)
    lags_ms = np.arange(settings.n_bins, dtype=np.float64) * settings.bin_ms
    return Curves(lags_ms, scaled[0], smoothed[0], quantity="Interval count (scaled 0 to 1)")


def caveat(piece_s: float, settings: IsiSettings) -> str:
    if 1000 * piece_s >= _LAGS_PER_SOUND_PIECE * settings.max_lag_ms:
        return ""
    return (
        f"the time analysed comes in pieces of about {duration(piece_s)}. "
        "Long intervals do not fit "
        "in them, which isi mistakes for a decay, so its timescales here are biased."
    )


def _histograms(trains: SpikeTrains, settings: IsiSettings) -> tuple[Floats, Floats]:
    """Each train's interval histogram scaled to run from 0 to 1, and the same smoothed."""
    # The kernels load numba, which a cached result never needs.
    from dashboard.estimators.loess import smooth
    from dashboard.estimators.pair_counts import count_intervals

    scaled = count_intervals(
        trains,
        bin_s=settings.bin_ms / 1000,
        n_bins=settings.n_bins,
        max_lag_s=settings.max_lag_ms / 1000,
        following_spikes=settings.following_spikes,
    ).astype(np.float64)
    scaled -= scaled.min(axis=1, keepdims=True)
    scaled /= np.maximum(scaled.max(axis=1, keepdims=True), 1)
    return scaled, smooth(scaled, settings.smoothing_bins)


ISI = Estimator(
    name="isi",
    title="Interval histogram (isi)",
    summary="Needs no trials. The method of Zeisler et al. 2024.",
    version=1,
    seconds_per_million_spikes=0.02,
    settings=IsiSettings,
    fit=fit,
    curves=curves,
    caveat=caveat,
)
