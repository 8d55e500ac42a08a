"""What is said about the chosen neuron."""

import numpy as np
import pandas as pd
from dash import html
from dash.development.base_component import Component

from dashboard.estimators.base import Curves
from dashboard.population.inclusion import RULES, Thresholds
from dashboard.recording.atlas import UNKNOWN
from dashboard.recording.contents import FAILURE, QUALITY
from dashboard.workspace.fitting import Fitting

_FACTS = {
    "tau_ms": ("Tau", "{:,.1f} ms"),
    "latency_ms": ("Latency", "{:,.1f} ms"),
    "r2": ("R²", "{:.3f}"),
    "n_spikes": ("Spikes", "{:,.0f}"),
    "rate_hz": ("Rate", "{:,.2f} Hz"),
}


def curves_of(neuron: pd.Series, fitting: Fitting) -> Curves | None:
    if not fitting.dataset.has_spikes:
        return None
    return fitting.estimator.curves(fitting.train(neuron["row"]), fitting.settings)


def heading(neuron: pd.Series) -> str:
    session = f", session {neuron['session']}" if neuron["session"] else ""
    return f"Unit {neuron['unit']}{session}"


def origin(neuron: pd.Series, fitting: Fitting) -> str:
    area = neuron["area"] if neuron["area"].casefold() != neuron["region"].casefold() else ""
    place = f"{neuron['region']} ({area})" if area else neuron["region"]
    parts = (
        fitting.dataset.title,
        neuron["species"],
        place,
        neuron["subject"],
        neuron.get(QUALITY),
    )
    return " · ".join(part for part in parts if isinstance(part, str) and part not in ("", UNKNOWN))


def facts(neuron: pd.Series, thresholds: Thresholds) -> list[Component]:
    """The neuron's numbers, with those that miss a threshold marked."""
    missed = {
        rule.column
        for rule in RULES
        if (limit := getattr(thresholds, rule.threshold)) is not None
        and rule.reason.format(limit) in neuron["reason"]
    }
    return [
        html.Div(
            [html.Dt(title), html.Dd(form.format(neuron[name]) if pd.notna(neuron[name]) else "–")],
            className="is-out" if name in missed else "",
        )
        for name, (title, form) in _FACTS.items()
    ]


def explanation(neuron: pd.Series, fitting: Fitting) -> str:
    if neuron["included"]:
        text = "Included: it passes every threshold."
    else:
        text = f"{'Not fitted' if neuron[FAILURE] else 'Excluded'}: {neuron['reason']}."
    if not fitting.dataset.has_spikes:
        text += " This is a table of fits, so the histogram behind the curve is absent."
    true_tau_ms = neuron.get("true_tau_ms")
    if neuron["simulated"] and isinstance(true_tau_ms, float):
        has_tau = np.isfinite(true_tau_ms)
        text += f" Simulated with {f'tau = {true_tau_ms:,.1f} ms' if has_tau else 'no timescale'}."
    return text
