"""One neuron's fit."""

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

_LAGS_WITHOUT_DATA_MS = np.linspace(0, 1000, 201)


def fit_figure(neuron: pd.Series, curves: Curves | None, theme: Theme) -> Figure:
    """The histogram, smoothed curve, peak and fit. Without `curves`, the fit alone."""
    traces = _measured(curves, theme) if curves and curves.measured.any() else []
    quantity = curves.quantity if curves else "Fitted curve"
    if neuron["tau_ms"] > 0:
        traces += _fitted(neuron, curves, theme)
    if not traces:
        return message_figure("There is nothing to draw for this neuron.", theme)
    return figure(
        traces,
        theme,
        simulated=bool(neuron["simulated"]),
        xaxis=axis(theme, "Lag (ms)", showline=True, rangemode="tozero", automargin=False),
        yaxis=axis(theme, quantity, rangemode="tozero", automargin=False),
        legend=LEGEND_ABOVE | {"x": -0.12, "font": {"size": 11}},
    )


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
    has_scale = np.isfinite([neuron["amplitude"], neuron["baseline"]]).all()
    amplitude, baseline = (neuron["amplitude"], neuron["baseline"]) if has_scale else (1, 0)
    all_lags_ms = curves.lags_ms if curves else _LAGS_WITHOUT_DATA_MS
    lags_ms = np.concatenate([[latency_ms], all_lags_ms[all_lags_ms > latency_ms]])
    fitted = amplitude * np.exp(-(lags_ms - latency_ms) / neuron["tau_ms"]) + baseline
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
