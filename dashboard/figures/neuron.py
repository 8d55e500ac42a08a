"""One neuron's fit."""

from typing import Any

import numpy as np
import pandas as pd

from dashboard.estimators.base import Curves
from dashboard.figures.theme import (
    LEGEND_ABOVE,
    Figure,
    Theme,
    Trace,
    axis,
    figure,
    message_figure,
    plain,
    translucent,
)
from dashboard.recording.spikes import Floats

_LAGS_WITHOUT_DATA_MS = np.linspace(0, 1000, 201)


def fit_figure(neuron: pd.Series, curves: Curves | None, theme: Theme) -> Figure:
    """The histogram, smoothed curve, peak and fit. Without `curves`, the fit alone."""
    traces = _measured(curves, theme) if curves and curves.measured.any() else []
    quantity = curves.quantity if curves else "Fitted curve"
    if neuron["tau_ms"] > 0:
        traces += _fitted(neuron, curves, theme)
    if not traces:
        return message_figure("There is nothing to draw for this neuron.", theme)
    has_residuals = curves is not None and neuron["tau_ms"] > 0
    if curves and has_residuals:
        traces.append(_residuals(neuron, curves, theme))
    still: dict[str, Any] = {"automargin": False}
    return figure(
        traces,
        theme,
        simulated=bool(neuron["simulated"]),
        margin={"l": 46, "r": 8, "t": 22, "b": 36},
        xaxis=axis(
            theme,
            "Lag (ms)",
            showline=True,
            rangemode="tozero",
            anchor="y2" if has_residuals else "y",
            **still,
        ),
        yaxis=axis(
            theme, quantity, rangemode="tozero", domain=[0.24 * has_residuals, 1], nticks=4, **still
        ),
        yaxis2=axis(
            theme,
            domain=[0, 0.18],
            zeroline=True,
            zerolinecolor=theme.faint,
            showgrid=False,
            nticks=3,
            tickfont={"size": 10},
            **still,
        ),
        legend=LEGEND_ABOVE | {"x": -0.08, "font": {"size": 11}},
    )


def fitted_curve(neuron: pd.Series, lags_ms: Floats) -> Floats:
    """NaN before the peak. A fit that came without its scale falls from 1 to 0."""
    has_scale = np.isfinite([neuron["amplitude"], neuron["baseline"]]).all()
    amplitude, baseline = (neuron["amplitude"], neuron["baseline"]) if has_scale else (1, 0)
    since_peak_ms = lags_ms - np.nan_to_num(neuron["latency_ms"])
    return (
        amplitude
        * np.exp(-np.where(since_peak_ms > -1e-6, since_peak_ms, np.nan) / neuron["tau_ms"])
        + baseline
    )


def thumbnail(neuron: pd.Series, curves: Curves | None) -> dict[str, list[float | None]]:
    """Evenly spaced heights of the smoothed curve and of the fit, for the gallery."""
    lags_ms = np.linspace(0, (curves.lags_ms if curves else _LAGS_WITHOUT_DATA_MS)[-1], 100)
    return {
        "smoothed": plain(np.interp(lags_ms, curves.lags_ms, curves.smoothed), 3) if curves else [],
        "fit": plain(fitted_curve(neuron, lags_ms), 3) if neuron["tau_ms"] > 0 else [],
    }


def _residuals(neuron: pd.Series, curves: Curves, theme: Theme) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": "Residual",
        "yaxis": "y2",
        "x": plain(curves.lags_ms, 3),
        "y": plain(curves.smoothed - fitted_curve(neuron, curves.lags_ms), 4),
        "line": {"color": theme.faint, "width": 1.5},
        "hovertemplate": "%{y:.3f} at %{x:.1f} ms",
    }


def _measured(curves: Curves, theme: Theme) -> list[Trace]:
    line = {
        "type": "scatter",
        "mode": "lines",
        "x": plain(curves.lags_ms, 3),
        "hovertemplate": "%{y:.3f} at %{x:.1f} ms",
    }
    # A filled step line looks like bars, and draws as one shape rather than hundreds.
    histogram = {
        "name": "Histogram",
        "y": plain(curves.measured, 4),
        "line": {"shape": "hvh", "width": 0},
        "fill": "tozeroy",
        "fillcolor": translucent(theme.faint, 0.35),
    }
    smoothed = {
        "name": "Smoothed",
        "y": plain(curves.smoothed, 4),
        "line": {"color": theme.ink, "width": 1.5},
    }
    return [line | histogram, line | smoothed]


def _fitted(neuron: pd.Series, curves: Curves | None, theme: Theme) -> list[Trace]:
    latency_ms = np.nan_to_num(neuron["latency_ms"])
    all_lags_ms = curves.lags_ms if curves else _LAGS_WITHOUT_DATA_MS
    lags_ms = np.concatenate([[latency_ms], all_lags_ms[all_lags_ms > latency_ms]])
    fitted = fitted_curve(neuron, lags_ms)
    peak = np.interp(latency_ms, curves.lags_ms, curves.smoothed) if curves else fitted[0]
    return [
        {
            "type": "scatter",
            "mode": "lines",
            "name": "Fit",
            "x": plain(lags_ms, 3),
            "y": plain(fitted, 4),
            "line": {"color": theme.accent, "width": 3},
            "hovertemplate": "%{y:.3f} at %{x:.1f} ms",
        },
        {
            "type": "scatter",
            "mode": "markers",
            "name": "Peak",
            "x": plain([latency_ms]),
            "y": plain([peak]),
            "marker": {"color": theme.paper, "size": 10, "line": {"color": theme.ink, "width": 2}},
            "hovertemplate": "%{x:.1f} ms",
        },
    ]
