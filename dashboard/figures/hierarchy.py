"""Figures that compare regions and species."""

from typing import Any

import numpy as np
import pandas as pd

from dashboard.figures.theme import (
    LEGEND_ABOVE,
    Figure,
    Theme,
    Trace,
    axis,
    axis_id,
    category_axis,
    colours_of,
    figure,
    literal,
    message_figure,
    neurons_link,
    note,
    plain,
    translucent,
)
from dashboard.population.groups import Cell
from dashboard.population.hierarchy import Statistic, mean_decay, summarise

_GROUP_WIDTH = 0.72


class HierarchyFigures:
    def __init__(self, table: pd.DataFrame, cells: list[Cell], theme: Theme) -> None:
        self._table, self._cells, self._theme = table, cells, theme
        self._simulated = table["simulated"]
        self._regions = list(dict.fromkeys(cell.region for cell in cells))
        recorded = {cell.species for cell in cells}
        self._species = [name for name in table["species"].cat.categories if name in recorded]
        self._species_colours = colours_of(table["species"].cat.categories)

    def typical_values(self, column: str, quantity: str, statistic: Statistic) -> Figure:
        summary = summarise(self._table, self._cells, column, statistic)
        summary = summary[summary["n"] > 0]
        if summary.empty:
            return message_figure(f"No included neuron has a {quantity}.", self._theme)
        traces = [
            self._points(species, rows, statistic)
            for species in self._species
            if len(rows := summary[summary["species"] == species])
        ]
        title = f"{statistic.capitalize()} {quantity} (ms)"
        return self._by_region(traces, axis(self._theme, title, rangemode="tozero"))

    def neuron_counts(self) -> Figure:
        traces = []
        for species in self._species:
            cells = [cell for cell in self._cells if cell.species == species]
            colour = self._species_colours[species]
            included = [len(cell.included_rows) for cell in cells]
            excluded = [cell.n_recorded - n for cell, n in zip(cells, included, strict=True)]
            hover = [
                f"{literal(species)} {literal(cell.region)}<br>"
                f"{n:,} of {cell.n_recorded:,} included ({n / cell.n_recorded:.0%})"
                for cell, n in zip(cells, included, strict=True)
            ]
            for show, heights, fill in (
                ("included", included, colour),
                ("excluded", excluded, translucent(colour, 0.3)),
            ):
                traces.append(
                    {
                        "type": "bar",
                        "name": literal(species),
                        "legendgroup": species,
                        "showlegend": show == "included",
                        "x": [self._position(cell.region, species) for cell in cells],
                        "y": heights,
                        "base": included if show == "excluded" else 0,
                        "width": 0.92 * _GROUP_WIDTH / len(self._species),
                        "marker": {"color": fill},
                        "hovertext": hover,
                        "hoverinfo": "text",
                        "customdata": [
                            neurons_link(region=cell.region, species=species, show=show)
                            for cell in cells
                        ],
                    }
                )
        return self._by_region(traces, axis(self._theme, "Neurons"), barmode="overlay")

    def mean_curves(self) -> Figure:
        theme, colours = self._theme, colours_of(self._table["region"].cat.categories)
        taus = [(cell, cell.values(self._table, "tau_ms")) for cell in self._cells]
        taus = [(cell, values[values > 0]) for cell, values in taus if (values > 0).any()]
        if not taus:
            return message_figure("No neuron is included.", theme)
        longest_ms = 3 * max(float(np.median(values)) for _, values in taus)
        since_peak_ms = longest_ms * np.linspace(0, 1, 24) ** 2
        panels = [name for name in self._species if any(c.species == name for c, _ in taus)]

        traces: list[Trace] = []
        in_legend: set[str] = set()
        for cell, values in taus:
            mean, error = mean_decay(values, since_peak_ms)
            shared = {
                "type": "scatter",
                "mode": "lines",
                "xaxis": axis_id("x", panels.index(cell.species)),
                "legendgroup": cell.region,
            }
            band = {
                "x": plain(np.concatenate([since_peak_ms, since_peak_ms[::-1]]), 2),
                "y": plain(np.concatenate([mean + error, (mean - error)[::-1]]), 4),
                "fill": "toself",
                "fillcolor": translucent(colours[cell.region], 0.2),
                "line": {"width": 0},
                "hoverinfo": "skip",
                "showlegend": False,
            }
            line = {
                "x": plain(since_peak_ms, 2),
                "y": plain(mean, 4),
                "name": literal(cell.region, 24),
                "line": {"color": colours[cell.region], "width": 2},
                "hovertext": f"{literal(cell.species)} {literal(cell.region)}, n = {len(values):,}",
                "hoverinfo": "text",
                "customdata": [_included_link(cell.region, cell.species)] * len(mean),
                "showlegend": cell.region not in in_legend,
            }
            in_legend.add(cell.region)
            traces += [shared | band, shared | line]

        layout: dict[str, Any] = {"annotations": []}
        for index, species in enumerate(panels):
            left, right = (index + 0.04) / len(panels), (index + 0.96) / len(panels)
            title = "Time since the peak (ms)" if index == len(panels) // 2 else ""
            layout[axis_id("xaxis", index)] = axis(
                theme, title, domain=[left, right], anchor="y", showline=True, nticks=4, tickangle=0
            )
            layout["annotations"].append(note(literal(species, 16), right, 1, xanchor="right"))
        return figure(
            traces,
            theme,
            simulated=self._simulated,
            yaxis=axis(theme, "Share of the decay left", range=[0, 1.02]),
            legend=LEGEND_ABOVE | {"x": -0.1, "tracegroupgap": 0, "font": {"size": 10.5}},
            **layout,
        )

    def _points(self, species: str, rows: pd.DataFrame, statistic: Statistic) -> Trace:
        colour = self._species_colours[species]
        return {
            "type": "scatter",
            "mode": "markers",
            "name": literal(species),
            "x": [self._position(region, species, 0.5) for region in rows["region"]],
            "y": plain(rows["value"]),
            "error_y": {
                "array": plain(rows["high"] - rows["value"]),
                "arrayminus": plain(rows["value"] - rows["low"]),
                "color": colour,
                "thickness": 2,
                "width": 0,
            },
            "marker": {"color": colour, "size": 10},
            "cliponaxis": False,
            "hovertext": [
                f"{literal(species)} {literal(row.region)}, n = {row.n:,}<br>"
                f"{statistic} {row.value:.1f} ms"
                + (f" ({row.low:.1f} to {row.high:.1f})" if np.isfinite(row.low) else "")
                for row in rows.itertuples()
            ],
            "hoverinfo": "text",
            "customdata": [_included_link(region, species) for region in rows["region"]],
        }

    def _position(self, region: str, species: str, width: float = _GROUP_WIDTH) -> float:
        place_in_group = (self._species.index(species) + 0.5) / len(self._species) - 0.5
        return self._regions.index(region) + width * place_in_group

    def _by_region(self, traces: list[Trace], yaxis: dict[str, Any], **layout: Any) -> Figure:
        return figure(
            traces,
            self._theme,
            simulated=self._simulated,
            xaxis=category_axis(self._theme, self._regions),
            yaxis=yaxis,
            showlegend=True,
            **layout,
        )


def _included_link(region: str, species: str) -> str:
    return neurons_link(region=region, species=species, show="included")
