"""Tauscope's own estimator: raw pair counts, fitted with their errors. See docs/estimators.md."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from dashboard.estimators.base import Curves, Estimator, first_failures, fit_rows
from dashboard.estimators.isi import borrowed_flags
from dashboard.estimators.windows import TrialSettings
from dashboard.recording.flags import Flag, bits_of
from dashboard.recording.spikes import Floats, Integers, SpikeTrains

if TYPE_CHECKING:
    from dashboard.estimators.autocorrelogram.counts import Pairs

MAX_P = 0.01

_FEWEST_BINS = 10
_FEWEST_SPIKES = 10
_LONGEST_TAU_LAGS = 3
_BURST_S = 0.009  # Shorter lags are neither evidence of a timescale nor the curve's peak.
_ALWAYS_SKIPPABLE_S = 0.03
_LATEST_PEAK_SHARE = 0.2
_PAST_THE_PEAK = 1.5


class AutocorrelogramSettings(TrialSettings, frozen=True):
    max_lag_ms: int = Field(default=1000, ge=100, le=60_000, title="Longest lag (ms)")
    earliest_start_ms: float = Field(default=4.0, ge=0, le=10_000, title="Start no sooner (ms)")


class _Fit(NamedTuple):
    tau_ms: float = np.nan
    tau_low_ms: float = np.nan
    tau_high_ms: float = np.nan
    r2: float = np.nan
    amplitude: float = np.nan
    baseline: float = np.nan
    fit_start_ms: float = np.nan
    p_no_timescale: float = np.nan


def fit(
    trains: SpikeTrains, windows: Sequence[Floats], settings: AutocorrelogramSettings
) -> pd.DataFrame:
    pairs = (_pairs(train, own, settings) for train, own in zip(trains, windows, strict=True))
    n_spikes, fits = zip(*((own.n_spikes, _fit(own, settings)) for own in pairs), strict=True)
    numbers = dict(zip(_Fit._fields, np.array(fits).T, strict=True))
    failures = first_failures(
        trains,
        {
            "no trials in the time analysed": [not len(own) for own in windows],
            f"under {_FEWEST_SPIKES} spikes in the time analysed": np.less(
                n_spikes, _FEWEST_SPIKES
            ),
            "the time analysed is too short, or in pieces too short": np.isnan(numbers["tau_ms"]),
        },
    )
    flags = borrowed_flags(trains, numbers["tau_ms"], 10, settings.max_lag_ms)
    flags[Flag.POISSON_LIKE] = numbers["p_no_timescale"] >= MAX_P
    return fit_rows(failures, bits_of(flags), **numbers)


def curves(times_s: Floats, windows: Floats, settings: AutocorrelogramSettings) -> Curves:
    pairs = _pairs(times_s, windows, settings)
    expected = pairs.expected.sum(axis=0)[:-1]
    expected[expected <= 0] = np.nan
    measured = 1 + pairs.excess.sum(axis=0)[:-1] / expected
    errors = np.sqrt(np.maximum(measured * expected, 1)) / expected
    return Curves(1000 * pairs.bins_s[:-1].mean(axis=1), measured, "Pairs / chance", errors=errors)


def method(settings: AutocorrelogramSettings) -> str:
    return (
        "Timescales were estimated from raw autocorrelograms by Tauscope's own method. Pairs of "
        f"spikes up to {settings.max_lag_ms} ms apart were counted within observed stretches, in "
        "bins that widen with the lag, and divided by the number expected from the mean rate in "
        "the time over which each lag could be seen. An exponential with a baseline was fitted by "
        "generalised least squares with Bartlett's covariance, averaging over starts from "
        f"{settings.earliest_start_ms:g} ms to past any refractory or burst peak. Tau is the "
        "posterior median under a log-uniform prior; its 95% interval allows for the scatter "
        "between blocks of time. p is from a score test against a train with no timescale."
    )


def _pairs(times_s: Floats, windows: Floats, settings: AutocorrelogramSettings) -> "Pairs":
    from dashboard.estimators.autocorrelogram.counts import count_pairs

    return count_pairs(times_s, windows, settings.max_lag_ms)


def _fit(pairs: "Pairs", settings: AutocorrelogramSettings) -> _Fit:
    from dashboard.estimators.autocorrelogram.covariance import mean_decays
    from dashboard.estimators.autocorrelogram.evidence import p_of_no_decay
    from dashboard.estimators.autocorrelogram.posterior import posterior

    excess, expected = pairs.excess.sum(axis=0), pairs.expected.sum(axis=0)
    lows_s = pairs.bins_s[:, 0]
    # From the anchor down, as `posterior` takes them.
    used = np.flatnonzero((expected > 1e-9) & (lows_s > settings.earliest_start_ms / 1000 - 1e-3))[
        ::-1
    ]
    if pairs.n_spikes < _FEWEST_SPIKES or len(used) < _FEWEST_BINS or not expected[-1] > 1e-9:
        return _Fit()
    bins_s, tested = pairs.bins_s[used], used[lows_s[used] > _BURST_S]
    measured = excess[used] / expected[used]
    n_starts = _n_starts(measured, expected[used], bins_s[:, 0], settings)
    tau_s, low_s, high_s, contrast, baseline, n_fitted = posterior(
        np.ascontiguousarray(pairs.excess[:, used]),
        np.ascontiguousarray(pairs.expected[:, used]),
        pairs.rate_hz,
        bins_s,
        n_starts,
        _LONGEST_TAU_LAGS * settings.max_lag_ms / 1000,
    )
    fitted, start_s = slice(1, n_fitted), bins_s[n_fitted - 1, 0]
    errors = measured[fitted] - baseline - contrast * mean_decays(bins_s[fitted], tau_s)
    weights = expected[used][fitted]
    variation = weights @ (measured[fitted] - weights @ measured[fitted] / weights.sum()) ** 2
    inflation = _burst_inflation(excess, expected, lows_s, pairs.n_spikes)
    return _Fit(
        *(1000 * tau_s, 1000 * low_s, 1000 * high_s),
        r2=1 - weights @ errors**2 / variation if variation else np.nan,
        amplitude=contrast * np.exp(-start_s / tau_s),
        baseline=1 + baseline,
        fit_start_ms=round(1000 * start_s, 2),
        p_no_timescale=p_of_no_decay(
            excess[tested], expected[tested], pairs.bins_s[tested], inflation
        ),
    )


def _n_starts(
    measured: Floats, expected: Floats, lows_s: Floats, settings: AutocorrelogramSettings
) -> int:
    """How many of the shortest lags the fit may start from: all up to some way past the peak."""
    may_peak = (lows_s > _BURST_S) & (lows_s < _LATEST_PEAK_SHARE * settings.max_lag_ms / 1000)
    surely = np.where(may_peak, measured - np.sqrt(np.abs(1 + measured) / expected), -np.inf)
    latest_s = max(_ALWAYS_SKIPPABLE_S, _PAST_THE_PEAK * lows_s[surely.argmax()] * may_peak.any())
    return max(1, min(int(np.sum(lows_s <= latest_s)), len(lows_s) - _FEWEST_BINS // 2))


def _burst_inflation(excess: Floats, expected: Floats, lows_s: Floats, n_spikes: int) -> float:
    """Spikes that come in bursts count as fewer, larger events, and so do their pairs."""
    early, next_to_it = lows_s < _BURST_S, (lows_s > _BURST_S) & (lows_s < _ALWAYS_SKIPPABLE_S)
    level = max(excess[next_to_it].sum() / expected[next_to_it].sum(), 0)
    in_bursts = np.maximum(excess[early] - level * expected[early] - np.sqrt(expected[early]), 0)
    return float(1 + 2 * in_bursts.sum() / n_spikes) ** 2


def _cost_s(n_spikes: Integers, analysed_s: Floats, settings: AutocorrelogramSettings) -> Floats:
    n_followers = n_spikes / np.maximum(analysed_s, 1) * settings.max_lag_ms / 1000
    return 3e-4 + (6e-8 + 3e-9 * n_followers) * n_spikes


AUTOCORRELOGRAM = Estimator(
    name="autocorrelogram",
    title="Autocorrelogram",
    summary="The most accurate, and right across gaps and short trials. Always gives an interval.",
    version=1,
    settings=AutocorrelogramSettings,
    fit=fit,
    curves=curves,
    cost_s=_cost_s,
    method=method,
    thresholds={"min_r2": None, "max_p": MAX_P},
    gives=("p_no_timescale",),
)
