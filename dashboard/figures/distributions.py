"""A histogram of timescales for each region and species."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from dashboard.figures.theme import (
    Figure,
    Theme,
    Trace,
    axis,
    axis_id,
    colours_of,
    figure,
    literal,
    neurons_link,
    note,
    plain,
    translucent,
)
from dashboard.population.bimodality import FEWEST_NEURONS, Bimodality, assess_bimodality
from dashboard.population.groups import Cell
from dashboard.recording.spikes import Floats

Scale = Literal["log", "linear"]

MOST_PANELS = 48
_BINS = 30
_CURVE_STEPS_PER_BIN = 3
_ROW_PX = 104
_MOST_COLUMNS = 4


def histogram_grid(table: pd.DataFrame, cells: list[Cell], scale: Scale, theme: Theme) -> Figure:
    """Panels share their axes: a row has one scale of percentages, a column one of time."""
    cells = cells[:MOST_PANELS]
    samples = [cell.values(table, "tau_ms") for cell in cells]
    samples = [values[values > 0] for values in samples]
    ruler = _Ruler(np.concatenate(samples), scale)
    places = _places(table, cells)
    n_rows, n_columns = (max(place[i] for place in places) + 1 for i in (0, 1))
    colours = colours_of(table["species"].cat.categories)

    traces: list[Trace] = []
    notes = []
    for cell, values, (row, column) in zip(cells, samples, places, strict=True):
        axes = {"xaxis": axis_id("x", column), "yaxis": axis_id("y", row)}
        evidence = assess_bimodality(values)
        marks = [_bars(cell, values, ruler, colours[cell.species])]
        marks += _mixture_lines(evidence, ruler, theme) if evidence else []
        traces += [mark | axes for mark in marks]
        notes.append(
            note(
                f"<b>{literal(cell.region, 18)}</b> {literal(cell.species, 12)}  "
                f"<span style='color:{theme.faint}'>{_caption(len(values), evidence)}</span>",
                x=0,
                y=1,
                xref=f"{axes['xaxis']} domain",
                yref=f"{axes['yaxis']} domain",
                xanchor="left",
                yanchor="bottom",
                font={"size": 12},
            )
        )

    layout: dict[str, Any] = {}
    for column in range(n_columns):
        layout[axis_id("xaxis", column)] = axis(
            theme,
            "Timescale (ms)",
            domain=[(column + 0.02) / n_columns, (column + 0.98) / n_columns],
            anchor=axis_id("y", n_rows - 1),
            showline=True,
            automargin=False,
            fixedrange=True,
            **ruler.axis_settings(),
        )
    row_px = max(_ROW_PX, 300 // n_rows)
    for row in range(n_rows):
        layout[axis_id("yaxis", row)] = axis(
            theme,
            "% of neurons" if row == n_rows // 2 else "",
            domain=[1 - (row + 1) / n_rows, 1 - (row + 26 / row_px) / n_rows],
            anchor="x",
            rangemode="tozero",
            nticks=3,
            showgrid=False,
            automargin=False,
            fixedrange=True,
        )
    return figure(
        traces,
        theme,
        simulated=table["simulated"],
        height=n_rows * row_px + 58,
        margin={"l": 52, "r": 16, "t": 2, "b": 56},
        showlegend=False,
        annotations=notes,
        **layout,
    )


class _Ruler:
    """Evenly spaced positions for times in ms, on either scale."""

    def __init__(self, values_ms: Floats, scale: Scale) -> None:
        self._is_log = scale == "log"
        low, high = (values_ms.min(), values_ms.max()) if len(values_ms) else (10.0, 1000.0)
        if high < 1.5 * low:
            low, high = low / 1.5, high * 1.5
        ends = np.log10([low, high]) if self._is_log else np.array([0, high])
        self.edges = np.linspace(ends[0] - 1e-9 * self._is_log, ends[1] * (1 + 1e-9), _BINS + 1)

    def in_ms(self, positions: Floats) -> Floats:
        return 10**positions if self._is_log else positions

    def axis_settings(self) -> dict[str, Any]:
        margin = 0.04 * np.ptp(self.edges)
        low, high = self.edges[0] - margin, self.edges[-1] + margin
        settings: dict[str, Any] = {"range": [low, high], "tickangle": 0}
        if not self._is_log:
            return settings | {"nticks": 6}
        decades = np.ptp(self.edges)
        steps = (1,) if decades > 3 else (1, 3) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
        powers = range(int(np.floor(low)), int(high) + 1)
        ticks = [step * 10.0**power for power in powers for step in steps]
        return settings | {
            "tickvals": plain(np.log10(ticks)),
            "ticktext": [f"{t:g}" for t in ticks],
        }


def _places(table: pd.DataFrame, cells: list[Cell]) -> list[tuple[int, int]]:
    """A row per region and a column per species, or simply in reading order if that fits better."""
    regions = list(dict.fromkeys(cell.region for cell in cells))
    recorded = {cell.species for cell in cells}
    species = [name for name in table["species"].cat.categories if name in recorded]
    if 1 < len(species) <= _MOST_COLUMNS:
        return [(regions.index(cell.region), species.index(cell.species)) for cell in cells]
    return [divmod(index, 2 if len(cells) == 4 else 3) for index in range(len(cells))]


def _bars(cell: Cell, values_ms: Floats, ruler: _Ruler, colour: str) -> Trace:
    edges_ms = ruler.in_ms(ruler.edges)
    counts = np.histogram(values_ms, edges_ms)[0]
    filled = np.flatnonzero(counts)
    spans = list(zip(edges_ms[filled].tolist(), edges_ms[filled + 1].tolist(), strict=True))
    link = neurons_link(region=cell.region, species=cell.species, show="included")
    return {
        "type": "bar",
        "x": plain((ruler.edges[filled] + ruler.edges[filled + 1]) / 2),
        "y": plain(100 * counts[filled] / max(len(values_ms), 1), 3),
        "width": 0.92 * (ruler.edges[1] - ruler.edges[0]),
        "marker": {"color": translucent(colour, 0.7), "line": {"width": 0}},
        "hovertext": [
            f"{n:,} from {low:.0f} to {high:.0f} ms"
            for n, (low, high) in zip(counts[filled].tolist(), spans, strict=True)
        ],
        "hoverinfo": "text",
        "customdata": [f"{link}&from_ms={low}&to_ms={high}" for low, high in spans],
    }


def _mixture_lines(evidence: Bimodality, ruler: _Ruler, theme: Theme) -> list[Trace]:
    steps = np.linspace(ruler.edges[0], ruler.edges[-1], _BINS * _CURVE_STEPS_PER_BIN + 1)
    log_edges = np.log(np.maximum(ruler.in_ms(steps), 1e-12))
    percent = 100 * _CURVE_STEPS_PER_BIN * evidence.mixture.shares_between(log_edges)
    x = plain((steps[1:] + steps[:-1]) / 2, 3)
    line = {"type": "scatter", "mode": "lines", "hoverinfo": "skip"}
    return [
        line
        | {
            "x": [*x, None, *x],
            "y": [*plain(percent[0], 2), None, *plain(percent[1], 2)],
            "line": {"color": theme.ink, "width": 1, "dash": "dot"},
        },
        line
        | {"x": x, "y": plain(percent.sum(axis=0), 2), "line": {"color": theme.ink, "width": 1.5}},
    ]


def _caption(n: int, evidence: Bimodality | None) -> str:
    if evidence is None:
        return f"n = {n:,}, {'too few to test' if n < FEWEST_NEURONS else 'all alike'}"
    p = evidence.dip_p
    return f"n = {n:,}, dip p " + ("&lt; 0.001" if p < 0.001 else f"= {p:.{3 if p < 0.1 else 2}f}")
