"""One neuron's fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dashboard.estimators.base import Curves
from dashboard.figures.components import component_traces, components_in
from dashboard.figures.theme import (
    LEGEND_ABOVE,
    Figure,
    Theme,
    Trace,
    axis,
    figure,
    log_axis,
    message_figure,
    plain,
    translucent,
)
from dashboard.recording.spikes import Floats

_LAGS_WITHOUT_DATA_MS = np.linspace(0, 1000, 201)
_LOG_LAGS_WITHOUT_DATA_MS = np.geomspace(4, 10_000, 120)


def fit_figure(neuron: pd.Series, curves: Curves | None, theme: Theme) -> Figure:
    """What was measured, and the fit with its parts. Without `curves`, the fit alone."""
    traces = _measured(curves, theme) if curves and np.nan_to_num(curves.measured).any() else []
    quantity = curves.quantity if curves else "Fitted curve"
    has_fit, (lags_ms, parts) = neuron["tau_ms"] > 0, _parts(neuron, curves)
    if has_fit and parts:
        whole = _fit_line("Fit", lags_ms, np.sum(list(parts.values()), axis=0), 4, theme)
        traces += [whole, *component_traces(lags_ms, parts, theme)]
    elif has_fit:
        traces += _fitted(neuron, curves, theme)
    if not traces:
        return message_figure("There is nothing to draw for this neuron.", theme)
    has_residuals = curves is not None and has_fit
    if curves and has_residuals:
        traces.append(_residuals(neuron, curves, theme))
    has_points = curves is not None and curves.smoothed is None
    still: dict[str, Any] = {"automargin": False}
    across: dict[str, Any] = {"showline": True, "anchor": "y2" if has_residuals else "y", **still}
    return figure(
        traces,
        theme,
        simulated=bool(neuron["simulated"]),
        margin={
            "l": 68 if has_points else 46,
            "r": 8 + 16 * is_logarithmic(lags_ms),
            "t": 22,
            "b": 36,
        },
        xaxis=log_axis(theme, "Lag (ms)", lags_ms, **across)
        if is_logarithmic(lags_ms)
        else axis(theme, "Lag (ms)", rangemode="tozero", **across),
        yaxis=axis(
            theme,
            quantity,
            rangemode="normal" if has_points else "tozero",
            domain=[0.24 * has_residuals, 1],
            nticks=4,
            **still,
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


def is_logarithmic(lags_ms: Floats) -> bool:
    """Bins that widen with the lag are drawn on a logarithmic axis."""
    steps_ms = np.diff(lags_ms)
    return bool(len(steps_ms) and lags_ms[0] > 0 and steps_ms[-1] > 2 * steps_ms[0])


def fitted_to_lags(neuron: pd.Series, curves: Curves) -> Floats:
    """The fit at the lags that were measured. NaN where there is none."""
    if not neuron["tau_ms"] > 0:
        return np.full(len(curves.lags_ms), np.nan)
    return fitted_curve(neuron, curves.lags_ms) if curves.fitted is None else curves.fitted


def fitted_curve(neuron: pd.Series, lags_ms: Floats) -> Floats:
    """NaN before the fit's start. A fit that came without its scale falls from 1 to 0."""
    has_scale = np.isfinite([neuron["amplitude"], neuron["baseline"]]).all()
    amplitude, baseline = (neuron["amplitude"], neuron["baseline"]) if has_scale else (1, 0)
    since_ms, tau_ms = (
        lags_ms - _start_ms(neuron),
        _first_known(neuron, "tau_uncorrected_ms", "tau_ms"),
    )
    return amplitude * np.exp(-np.where(since_ms > -1e-6, since_ms, np.nan) / tau_ms) + baseline


def thumbnail(neuron: pd.Series, curves: Curves | None) -> dict[str, list[float | None]]:
    """Evenly spaced heights of the curve and of the fit, from 0 to 1, for the gallery."""
    own_ms, parts = _parts(neuron, curves)
    is_log = is_logarithmic(own_ms)
    first_ms = max(own_ms[0], _start_ms(neuron)) if is_log else 0
    lags_ms = (np.geomspace if is_log else np.linspace)(first_ms, own_ms[-1], 100)
    heights = np.full((2, len(lags_ms)), np.nan)
    if curves:
        heights[0] = np.interp(lags_ms, own_ms, curves.fitted_to, left=np.nan)
    if neuron["tau_ms"] > 0 and parts:
        heights[1] = np.interp(lags_ms, own_ms, np.sum(list(parts.values()), axis=0))
    elif neuron["tau_ms"] > 0:
        heights[1] = fitted_curve(neuron, lags_ms)
    if len(known := heights[np.isfinite(heights)]):
        heights = (heights - known.min()) / (np.ptp(known) or 1)
    return {"smoothed": plain(heights[0], 3), "fit": plain(heights[1], 3)}


def _parts(neuron: pd.Series, curves: Curves | None) -> tuple[Floats, Mapping[str, Floats]]:
    """The lags to draw, and the fit's parts at them if it is more than one exponential."""
    if curves:
        return curves.lags_ms, curves.components
    parts = components_in(neuron, _LOG_LAGS_WITHOUT_DATA_MS)
    return _LOG_LAGS_WITHOUT_DATA_MS if parts else _LAGS_WITHOUT_DATA_MS, parts


def _first_known(neuron: pd.Series, *names: str) -> float:
    return next((neuron[name] for name in names if pd.notna(neuron.get(name))), 0.0)


def _start_ms(neuron: pd.Series) -> float:
    return _first_known(neuron, "latency_ms", "fit_start_ms")


def _residuals(neuron: pd.Series, curves: Curves, theme: Theme) -> Trace:
    residuals = curves.fitted_to - fitted_to_lags(neuron, curves)
    return {
        "type": "scatter",
        "mode": "lines",
        "name": "Residual",
        "yaxis": "y2",
        "x": plain(curves.lags_ms, 3),
        "y": plain(residuals, _decimals(curves)),
        "line": {"color": theme.faint, "width": 1.5},
        "hovertemplate": "%{y:.3g} at %{x:.1f} ms",
    }


def _measured(curves: Curves, theme: Theme) -> list[Trace]:
    line = {
        "type": "scatter",
        "mode": "lines",
        "x": plain(curves.lags_ms, 3),
        "hovertemplate": "%{y:.3g} at %{x:.1f} ms",
    }
    if curves.smoothed is None:
        points: Trace = {
            "name": "Measured",
            "mode": "markers",
            "y": plain(curves.measured, _decimals(curves)),
            "marker": {"color": theme.ink, "size": 5 if curves.errors is None else 4},
        }
        if curves.errors is not None:
            bars = {"color": theme.faint, "thickness": 1, "width": 0}
            points["error_y"] = {"array": plain(curves.errors, 4), **bars}
        return [line | points]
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


def _decimals(curves: Curves | None) -> int:
    """Products of sparse counts are tiny."""
    return 4 if curves is None or curves.smoothed is not None else 8


def _fit_line(name: str, lags_ms: Floats, fitted: Floats, decimals: int, theme: Theme) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": plain(lags_ms, 3),
        "y": plain(fitted, decimals),
        "line": {"color": theme.accent, "width": 3},
        "hovertemplate": "%{y:.3g} at %{x:.1f} ms",
    }


def _fitted(neuron: pd.Series, curves: Curves | None, theme: Theme) -> list[Trace]:
    start_ms = _start_ms(neuron)
    end_ms = (curves.lags_ms if curves else _LAGS_WITHOUT_DATA_MS)[-1]
    lags_ms = start_ms + max(end_ms - start_ms, 0) * np.linspace(0, 1, 80) ** 2
    fitted = fitted_curve(neuron, lags_ms)
    name = "Fit, uncorrected" if pd.notna(neuron.get("tau_uncorrected_ms")) else "Fit"
    fit = _fit_line(name, lags_ms, fitted, _decimals(curves), theme)
    if pd.isna(neuron["latency_ms"]):
        return [fit]
    height = np.interp(start_ms, curves.lags_ms, curves.fitted_to) if curves else fitted[0]
    peak = {
        "type": "scatter",
        "mode": "markers",
        "name": "Peak",
        "x": plain([start_ms]),
        "y": plain([height]),
        "marker": {"color": theme.paper, "size": 10, "line": {"color": theme.ink, "width": 2}},
        "hovertemplate": "%{x:.1f} ms",
    }
    return [fit, peak]
