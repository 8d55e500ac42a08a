"""What a dataset holds, for the import preview and the editor."""

import numpy as np
from dash import html
from dash.development.base_component import Component

from dashboard.figures.circuits.laminar import matrix_figure
from dashboard.figures.circuits.maps import current_figure, onset_figure
from dashboard.figures.raster import raster_figure, timeline_figure
from dashboard.figures.theme import Theme
from dashboard.findings.circuits.answer import Answer
from dashboard.findings.circuits.tabs import cell_panels
from dashboard.phrases import counted, duration, without_flags
from dashboard.readers.curation import n_noise
from dashboard.recording.intervals import intersection, total_s
from dashboard.ui.parts import facts, graph
from dashboard.workspace.dataset import Dataset

_RASTER_NEURONS = 10
_TIMELINE_ROWS = 8
_MAPS_SHOWN = 6


def layout(dataset: Dataset, theme: Theme) -> Component:
    notes = [html.Li(without_flags(note)) for note in dataset.manifest.notes] or [
        html.Li("None were needed.")
    ]
    figures = [*_raster(dataset, theme), *_timeline(dataset, theme)] if dataset.has_spikes else []
    found = _facts_of_maps(dataset) if dataset.has_maps else _facts(dataset)
    figures += _first_maps(dataset, theme) if dataset.has_maps else []
    return html.Section(
        [facts(found), *figures, html.H3("Repairs and assumptions"), html.Ul(notes)],
        className="card summary",
    )


def _facts(dataset: Dataset) -> dict[str, str]:
    neurons = dataset.neurons
    found = {"Neurons": f"{len(neurons):,}"}
    if (n_removed := n_noise(neurons)) is not None:
        found["Labelled noise"] = f"{n_removed:,}"
    if dataset.has_spikes:
        found["Spikes"] = f"{neurons['n_spikes'].sum():,}"
        found["Sessions"] = f"{neurons['session'].nunique():,}"
        found["Duration"] = duration(sum(map(total_s, dataset.timeline.sessions.values())))
        found["Trials"] = f"{len(dataset.timeline.trials):,}"
    else:
        tau_ms = dataset.fits["tau_ms"].dropna()
        found["Fits"] = f"{len(tau_ms):,}"
        found["Median tau"] = f"{tau_ms.median():,.1f} ms" if len(tau_ms) else "–"
    if neurons["rate_hz"].notna().any():
        found["Median rate"] = f"{neurons['rate_hz'].median():,.3g} Hz"
    found["Areas"] = f"{neurons['area'].replace('', None).nunique():,}"
    return found


def _facts_of_maps(dataset: Dataset) -> dict[str, str]:
    maps = dataset.maps
    if maps.are_matrices:
        return {
            "Finished matrices": f"{len(maps.neurons):,}",
            "Bins": f"{maps.sites['row'].max() + 1}",
        }
    depths_um = maps.grids["soma_depth_um"]
    return {
        "Mapped cells": f"{len(maps.neurons):,}",
        "Animals": f"{maps.neurons['subject'].replace('', None).nunique():,}",
        "Spacing": f"{maps.grids['spacing_um'].median():g} µm",
        "Depths": f"{depths_um.min():,.0f} to {depths_um.max():,.0f} µm",
        "Direct sites": f"{maps.sites['direct'].mean():.1%}",
    }


def _first_maps(dataset: Dataset, theme: Theme) -> list[Component]:
    answer = Answer((dataset,))
    if answer.are_matrices:
        return [
            graph(
                "summary-maps",
                "280px",
                matrix_figure(answer.circuits, None, theme, answer.simulated),
            )
        ]
    figure = current_figure(
        cell_panels(answer, 0)[:_MAPS_SHOWN], theme, answer.simulated, own_scales=True
    )
    shown = [
        html.P("The first cells, with their peaks.", className="hint"),
        graph("summary-maps", "210px", figure),
    ]
    if len(onsets_ms := dataset.maps.sites["onset_ms"].dropna().to_numpy()):
        hint = "After uncaging, the direct window should end in the notch between two peaks."
        figure = onset_figure(onsets_ms, theme, answer.simulated)
        shown += [html.P(hint, className="hint"), graph("summary-onsets", "130px", figure)]
    return shown


def _raster(dataset: Dataset, theme: Theme) -> list[Component]:
    neurons = dataset.neurons
    busiest_session = neurons["session"][neurons["n_spikes"].idxmax()]
    rows = np.flatnonzero((neurons["session"] == busiest_session) & (neurons["n_spikes"] > 0))
    rows = rows[:_RASTER_NEURONS]
    figure = raster_figure(
        neurons["unit"].iloc[rows].tolist(),
        [dataset.spikes.train(row) for row in rows.tolist()],
        theme,
        simulated=dataset.manifest.simulated,
    )
    raster = graph("summary-raster", f"{70 + 13 * len(rows)}px", figure)
    if len(rows) == len(neurons):
        return [raster]
    where = f", from session {busiest_session}" * (neurons["session"].nunique() > 1)
    hint = f"The raster shows {len(rows)} of {counted(len(neurons), 'neuron')}{where}."
    return [html.P(hint, className="hint"), raster]


def _timeline(dataset: Dataset, theme: Theme) -> list[Component]:
    """Each session's observed time; for a lone session, its epochs too."""
    timeline = dataset.timeline
    rows = {name or "observed": spans - spans[0, 0] for name, spans in timeline.sessions.items()}
    hint = "Bars are the time observed in each session; breaks are gaps."
    if len(rows) == 1:
        ((session, observed),) = timeline.sessions.items()
        hint = "Bars are the time observed, and each epoch within it; breaks are gaps."
        for name in timeline.epoch_names:
            if (spans := timeline.epoch(name).get(session)) is not None:
                rows[name] = intersection(observed, spans) - observed[0, 0]
    if (n_hidden := len(rows) - _TIMELINE_ROWS) > 0:
        hint += f" {counted(n_hidden, 'more row')} not shown."
    shown = dict(list(rows.items())[:_TIMELINE_ROWS])
    figure = timeline_figure(shown, theme, simulated=dataset.manifest.simulated)
    return [
        html.P(hint, className="hint"),
        graph("summary-timeline", f"{54 + 14 * len(shown)}px", figure),
    ]
