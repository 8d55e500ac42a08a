"""The interval-histogram estimator of Zeisler et al. 2024, after Fontanier et al. 2022."""

from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from dashboard.estimators.base import Curves, Estimator, Settings, fit_rows
from dashboard.estimators.histogram_flags import is_poisson_like, shapes_of_tails
from dashboard.phrases import duration
from dashboard.recording.flags import Flag, bits_of
from dashboard.recording.intervals import equal_shares, total_s
from dashboard.recording.spikes import Floats, Integers, SpikeTrains

if TYPE_CHECKING:
    from dashboard.estimators.decay import Decays

_MOST_BINS = 5000
_LATE_SHARE = 0.2
_LIMITED_SHARE = 0.05
_RESAMPLES = 200
_FEWEST_BLOCKS, _MOST_BLOCKS = 8, 50
_LAGS_PER_BLOCK = 4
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
    from dashboard.estimators.decay import FEWEST_POINTS

    counts = _count(trains, settings)
    peak_bins, decays = _fit_counts(counts, settings)
    failures = np.select(
        [
            trains.counts == 0,
            trains.counts == 1,
            np.ptp(counts, axis=1) == 0,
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
    latency_ms = (peak_bins.astype(np.float64) * settings.bin_ms).round(9)
    rhythmic, has_two_decays = shapes_of_tails(counts, peak_bins, settings.bin_ms)
    flags = {
        Flag.POISSON_LIKE: is_poisson_like(counts, settings.bin_ms),
        Flag.LATE_PEAK: latency_ms > _LATE_SHARE * settings.max_lag_ms,
        Flag.TAU_OUT_OF_RANGE: (decays.tau_ms < settings.bin_ms)
        | (decays.tau_ms > settings.max_lag_ms - latency_ms),
        Flag.OSCILLATION: rhythmic,
        Flag.SECOND_TIMESCALE: has_two_decays,
        Flag.SPIKE_LIMIT: _reaches_spike_limit(trains, counts, settings),
    }
    return fit_rows(failures.tolist(), bits_of(flags), latency_ms=latency_ms, **decays._asdict())


def curves(times_s: Floats, settings: IsiSettings) -> Curves:
    scaled, smoothed = _scale_and_smooth(_count(SpikeTrains.of([times_s]), settings), settings)
    lags_ms = np.arange(settings.n_bins, dtype=np.float64) * settings.bin_ms
    return Curves(lags_ms, scaled[0], smoothed[0], quantity="Intervals (scaled)")


def interval(times_s: Floats, observed: Floats, settings: IsiSettings) -> tuple[float, float]:
    """A bootstrap over blocks of time. Each interval belongs to the block in which it begins."""
    n_blocks = int(
        min(_MOST_BLOCKS, 1000 * total_s(observed) / (_LAGS_PER_BLOCK * settings.max_lag_ms))
    )
    if n_blocks < _FEWEST_BLOCKS:
        return np.nan, np.nan
    edges, reach = times_s.searchsorted(equal_shares(observed, n_blocks)), settings.following_spikes
    with_sequel = _count(
        SpikeTrains.of(times_s[a : b + reach] for a, b in pairwise(edges)), settings
    )
    blocks = with_sequel - _count(
        SpikeTrains.of(times_s[b : b + reach] for b in edges[1:]), settings
    )
    weights = np.random.default_rng(0).multinomial(
        n_blocks, np.full(n_blocks, 1 / n_blocks), _RESAMPLES
    )
    taus_ms = _fit_counts(weights @ blocks, settings)[1].tau_ms
    if np.isnan(taus_ms).mean() > 0.5:
        return np.nan, np.nan
    low_ms, high_ms = np.nanquantile(taus_ms, [0.025, 0.975])
    return float(low_ms), float(high_ms)


def method(settings: IsiSettings) -> str:
    return (
        "Timescales were estimated from interval histograms (Fontanier et "
        "al. 2022, eLife 11:e63795; "
        "as used by Zeisler et al. 2024). The intervals from each spike to its next "
        f"{settings.following_spikes} that were under {settings.max_lag_ms:g} ms were counted in "
        f"{settings.bin_ms:g} ms bins, scaled from 0 to 1 and smoothed by quadratic loess over "
        f"{settings.smoothing_bins} bins. The latency is the lag of the "
        "smoothed maximum. From there "
        "on, A(exp(-t/tau) + B) was fitted by least squares; R² is adjusted "
        "for its three parameters."
    )


def caveat(piece_s: float, settings: IsiSettings) -> str:
    if 1000 * piece_s >= _LAGS_PER_SOUND_PIECE * settings.max_lag_ms:
        return ""
    return (
        f"the time analysed comes in pieces of about {duration(piece_s)}. "
        "Long intervals do not fit "
        "in them, which isi mistakes for a decay, so its timescales here are biased."
    )


# The kernels are imported when used: they load numba, which a cached result never needs.
def _count(trains: SpikeTrains, settings: IsiSettings) -> Floats:
    from dashboard.estimators.pair_counts import count_intervals

    return count_intervals(
        trains,
        bin_s=settings.bin_ms / 1000,
        n_bins=settings.n_bins,
        max_lag_s=settings.max_lag_ms / 1000,
        following_spikes=settings.following_spikes,
    ).astype(np.float64)


def _scale_and_smooth(counts: Floats, settings: IsiSettings) -> tuple[Floats, Floats]:
    from dashboard.estimators.loess import smooth

    scaled = counts - counts.min(axis=1, keepdims=True)
    scaled /= np.maximum(scaled.max(axis=1, keepdims=True), 1)
    return scaled, smooth(scaled, settings.smoothing_bins)


def _fit_counts(counts: Floats, settings: IsiSettings) -> tuple[Integers, "Decays"]:
    from dashboard.estimators.decay import fit_decays

    smoothed = _scale_and_smooth(counts, settings)[1]
    peak_bins = (smoothed >= smoothed.max(axis=1, keepdims=True) - _PEAK_TIE).argmax(axis=1)
    return peak_bins, fit_decays(smoothed, peak_bins, settings.bin_ms)


def _reaches_spike_limit(trains: SpikeTrains, counts: Floats, settings: IsiSettings) -> list[bool]:
    limit, fewest = settings.following_spikes, _LIMITED_SHARE * trains.counts
    could = counts.sum(axis=1) > limit * fewest
    return [
        bool(
            could[row]
            and np.sum(train[limit:] - train[:-limit] < settings.max_lag_ms / 1000) > fewest[row]
        )
        for row, train in enumerate(trains)
    ]


ISI = Estimator(
    name="isi",
    title="Interval histogram (isi)",
    summary="Needs no trials. The method of Zeisler et al. 2024.",
    version=1,
    seconds_per_million_spikes=0.02,
    settings=IsiSettings,
    fit=fit,
    curves=curves,
    interval=interval,
    method=method,
    caveat=caveat,
)
