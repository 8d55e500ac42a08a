"""What was found in an upload."""

import numpy as np
from dash import html
from dash.development.base_component import Component

from dashboard.figures.raster import raster_figure
from dashboard.figures.theme import Theme
from dashboard.phrases import duration
from dashboard.ui.parts import graph
from dashboard.workspace.dataset import Dataset

_RASTER_NEURONS = 12


def layout(draft: Dataset, theme: Theme) -> Component:
    notes = [html.Li(note) for note in draft.manifest.notes] or [html.Li("None were needed.")]
    facts = [html.Div([html.Dt(name), html.Dd(value)]) for name, value in _facts(draft).items()]
    return html.Section(
        [
            html.Dl(facts, className="facts"),
            *([_raster(draft, theme)] if draft.has_spikes else []),
            html.H3("Repairs and assumptions"),
            html.Ul(notes),
        ],
        className="card",
    )


def _facts(draft: Dataset) -> dict[str, str]:
    neurons = draft.neurons
    facts = {"Neurons": f"{len(neurons):,}"}
    if draft.has_spikes:
        observed = draft.table("observed")
        facts["Spikes"] = f"{neurons['n_spikes'].sum():,}"
        facts["Sessions"] = f"{neurons['session'].nunique():,}"
        facts["Duration"] = duration((observed["stop_s"] - observed["start_s"]).sum())
        facts["Trials"] = f"{len(draft.table('trials')):,}"
    else:
        tau_ms = draft.table("fits")["tau_ms"].dropna()
        facts["Fits"] = f"{len(tau_ms):,}"
        facts["Median tau"] = f"{tau_ms.median():,.1f} ms" if len(tau_ms) else "–"
    if neurons["rate_hz"].notna().any():
        facts["Median rate"] = f"{neurons['rate_hz'].median():,.3g} Hz"
    return facts


def _raster(draft: Dataset, theme: Theme) -> Component:
    neurons = draft.neurons
    busiest_session = neurons["session"][neurons["n_spikes"].idxmax()]
    rows = np.flatnonzero(neurons["session"] == busiest_session)[:_RASTER_NEURONS]
    figure = raster_figure(
        neurons["unit"].iloc[rows].tolist(),
        [draft.spikes.train(row) for row in rows],
        theme,
        simulated=draft.manifest.simulated,
    )
    return graph("import-raster", "210px", figure)
