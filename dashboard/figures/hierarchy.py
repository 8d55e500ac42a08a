"""Figures that compare groups of neurons."""

from functools import cached_property
from typing import Any
from urllib.parse import urlencode

import numpy as np
import pandas as pd

from dashboard.figures.groups import MEASURES, GroupFigures
from dashboard.figures.remarks import even_sample, sample_remark
from dashboard.figures.theme import (
    LEGEND_ABOVE,
    Figure,
    Trace,
    axis,
    axis_id,
    category_axis,
    colours_of,
    literal,
    message_figure,
    note,
    plain,
    translucent,
)
from dashboard.population.hierarchy import mean_decay
from dashboard.population.neuron_table import neuron_key

_GROUP_WIDTH = 0.72
_MOST_DOTS = 2500
_MOST_IN_LEGEND = 8
_MOST_CURVE_PANELS = 4
_MOST_CURVES = 40


class HierarchyFigures(GroupFigures):
    def typical_values(
        self,
        summary: pd.DataFrame,
        column: str,
        statistic: str,
        *,
        dots: bool = False,
        published: pd.DataFrame | None = None,
    ) -> Figure:
        """`summary` is as `summarise` gives it."""
        summary = summary[summary["n"] > 0]
        if summary.empty:
            return message_figure(f"No included neuron has a {MEASURES[column]}.", self.theme)
        traces = self._dots(column) if dots else []
        sample = sample_remark(sum(len(own["y"]) for own in traces), summary["n"].sum() * dots)
        traces += [
            self._points(colour, rows, statistic, outlined=dots)
            for colour in self.groups.colour_names
            if len(rows := summary[summary["colour"] == colour])
        ]
        traces += [] if published is None else self._published(published)
        title = f"{'' if dots else statistic} {MEASURES[column]} (ms)".strip().capitalize()
        return self._by_group(traces, axis(self.theme, title, rangemode="tozero"), sample)

    def neuron_counts(self) -> Figure:
        traces = []
        for colour in self.groups.colour_names:
            cells = [cell for cell in self.groups.cells if cell.colour == colour]
            included = [len(cell.included_rows) for cell in cells]
            excluded = [cell.n_recorded - n for cell, n in zip(cells, included, strict=True)]
            hover = [
                f"{literal(cell.name)}<br>{n:,} of {cell.n_recorded:,} included "
                f"({n / cell.n_recorded:.0%})"
                for cell, n in zip(cells, included, strict=True)
            ]
            for show, heights, opacity in (("included", included, 1), ("excluded", excluded, 0.3)):
                traces.append(
                    {
                        "type": "bar",
                        **self._legend_entry(colour, shown=show == "included"),
                        "x": [self._position(cell.group, colour) for cell in cells],
                        "y": heights,
                        "base": included if show == "excluded" else 0,
                        "width": 0.92 * self._slot_width,
                        "marker": {"color": translucent(self.colours[colour], opacity)},
                        "hovertext": hover,
                        "hoverinfo": "text",
                        "customdata": [self.link(cell.group, colour, show=show) for cell in cells],
                    }
                )
        return self._by_group(traces, axis(self.theme, "Neurons"), barmode="overlay")

    def mean_curves(self) -> Figure:
        groups, theme = self.groups, self.theme
        taus = [(cell, groups.values(cell, "tau_ms")) for cell in groups.cells]
        taus = [(cell, values[values > 0]) for cell, values in taus if (values > 0).any()]
        panels = [name for name in groups.colour_names if any(c.colour == name for c, _ in taus)]
        if not 0 < len(taus) <= _MOST_CURVES or len(panels) > _MOST_CURVE_PANELS:
            return message_figure(
                "Too many groups to draw." if taus else "No neuron is included.", theme
            )
        colours = colours_of(groups.group_labels.cat.categories)
        longest_ms = 3 * max(float(np.median(values)) for _, values in taus)
        since_peak_ms = longest_ms * np.linspace(0, 1, 24) ** 2

        traces: list[Trace] = []
        in_legend: set[str] = set()
        for cell, values in taus:
            mean, error = mean_decay(values, since_peak_ms)
            shared = {
                "type": "scatter",
                "mode": "lines",
                "xaxis": axis_id("x", panels.index(cell.colour)),
                "legendgroup": cell.group,
            }
            band = {
                "x": plain(np.concatenate([since_peak_ms, since_peak_ms[::-1]]), 2),
                "y": plain(np.concatenate([mean + error, (mean - error)[::-1]]), 4),
                "fill": "toself",
                "fillcolor": translucent(colours[cell.group], 0.2),
                "line": {"width": 0},
                "hoverinfo": "skip",
                "showlegend": False,
            }
            line = {
                "x": plain(since_peak_ms, 2),
                "y": plain(mean, 4),
                "name": literal(cell.group, 24),
                "meta": literal(cell.name, 100),
                "line": {"color": colours[cell.group], "width": 2},
                "hovertext": f"{literal(cell.name)}, n = {len(values):,}",
                "hoverinfo": "text",
                "customdata": [self.link(cell.group, cell.colour)] * len(mean),
                "showlegend": cell.group not in in_legend,
            }
            in_legend.add(cell.group)
            traces += [shared | band, shared | line]

        layout: dict[str, Any] = {"annotations": []}
        for index, colour in enumerate(panels):
            left, right = (index + 0.04) / len(panels), (index + 0.96) / len(panels)
            title = "Time into the decay (ms)" if index == len(panels) // 2 else ""
            layout[axis_id("xaxis", index)] = axis(
                theme, title, domain=[left, right], anchor="y", showline=True, nticks=4, tickangle=0
            )
            if colour:
                layout["annotations"].append(note(literal(colour, 16), right, 1, xanchor="right"))
        return self.figure(
            traces,
            yaxis=axis(theme, "Decay left", range=[0, 1.02]),
            legend=LEGEND_ABOVE | {"x": -0.1, "tracegroupgap": 0, "font": {"size": 10.5}},
            showlegend=len(in_legend) <= _MOST_IN_LEGEND,
            **layout,
        )

    def _points(self, colour: str, rows: pd.DataFrame, statistic: str, outlined: bool) -> Trace:
        ink = self.theme.ink if outlined else self.colours[colour]
        return {
            "type": "scatter",
            "mode": "markers",
            **self._legend_entry(colour),
            "x": [self._position(group, colour) for group in rows["group"]],
            "y": plain(rows["value"]),
            "error_y": {
                "array": plain(rows["high"] - rows["value"]),
                "arrayminus": plain(rows["value"] - rows["low"]),
                "color": ink,
                "thickness": 2,
                "width": 0,
            },
            "marker": {
                "color": self.colours[colour],
                "size": 10,
                "line": {"color": ink, "width": 1},
            },
            "cliponaxis": False,
            "hovertext": [
                f"{literal(colour)} {literal(row.group)}, n = {row.n:,}<br>"
                f"{statistic} {row.value:.1f} ms"
                + (f" ({row.low:.1f} to {row.high:.1f})" if np.isfinite(row.low) else "")
                for row in rows.itertuples()
            ],
            "hoverinfo": "text",
            "customdata": [self.link(group, colour) for group in rows["group"]],
        }

    def _dots(self, column: str) -> list[Trace]:
        """Every neuron, or an even sample of a large cell's, from its shortest to its longest."""
        table, traces = self.groups.table, []
        values, rng = table[column].to_numpy(np.float64), np.random.default_rng(0)
        most = max(_MOST_DOTS // len(self.groups.cells), 10)
        for cell in self.groups.cells:
            rows = cell.included_rows[np.isfinite(values[cell.included_rows])]
            rows = rows[even_sample(values[rows], most)]
            shown, link = (
                table[["dataset", "row", "unit"]].iloc[rows],
                self.link(cell.group, cell.colour),
            )
            scatter = self._slot_width * rng.uniform(-0.35, 0.35, len(rows))
            traces.append(
                {
                    "type": "scatter",
                    "mode": "markers",
                    **self._legend_entry(cell.colour, shown=False),
                    "x": plain(self._position(cell.group, cell.colour) + scatter, 3),
                    "y": plain(values[rows], 2),
                    "marker": {"color": translucent(self.colours[cell.colour], 0.35), "size": 4},
                    "hovertext": [f"Unit {literal(unit)}" for unit in shown["unit"]],
                    "hoverinfo": "text+y",
                    "customdata": [
                        f"{link}&{urlencode({'neuron': neuron_key(dataset, row)})}"
                        for dataset, row in zip(shown["dataset"], shown["row"], strict=True)
                    ],
                }
            )
        return traces

    def _published(self, published: pd.DataFrame) -> list[Trace]:
        """Those for the areas on the axis, each at its own species if colours are species."""
        groups = self.groups
        rows = published[published["area"].isin(groups.group_names)]
        places = [
            self._position(row.area, row.species) + 0.3 * self._slot_width
            if groups.colour == "species" and row.species in groups.colour_names
            else groups.group_names.index(row.area) + 0.44
            for row in rows.itertuples()
        ]
        trace = {
            "type": "scatter",
            "mode": "markers",
            "name": "published",
            "x": places,
            "y": plain(rows["tau_ms"]),
            "marker": {"symbol": "diamond-open", "color": self.theme.ink, "size": 6},
            "hovertext": [
                f"{row.source}, {row.method}<br>{row.species} {row.area}: {row.tau_ms:g} ms"
                for row in rows.itertuples()
            ],
            "hoverinfo": "text",
        }
        return [trace] if len(rows) else []

    @cached_property
    def _slots(self) -> list[str]:
        """The colours that stand side by side in a group: none, if every group has only one."""
        groups = self.groups
        return groups.colour_names if len(groups.cells) > len(groups.group_names) else [""]

    @property
    def _slot_width(self) -> float:
        return _GROUP_WIDTH / max(len(self._slots), 2)

    def _position(self, group: str, colour: str) -> float:
        slot = self._slots.index(colour) if len(self._slots) > 1 else 0
        return self.groups.group_names.index(group) + self._slot_width * (
            slot - (len(self._slots) - 1) / 2
        )

    def _legend_entry(self, colour: str, shown: bool = True) -> Trace:
        return {
            "name": literal(colour, 24),
            "legendgroup": colour,
            "showlegend": shown and bool(colour),
        }

    def _by_group(
        self, traces: list[Trace], yaxis: dict[str, Any], *remarks: str, **layout: Any
    ) -> Figure:
        return self.figure(
            traces,
            *remarks,
            xaxis=category_axis(self.theme, self.groups.group_names),
            yaxis=yaxis,
            showlegend=len(self.groups.colour_names) <= _MOST_IN_LEGEND,
            legend=LEGEND_ABOVE | {"tracegroupgap": 0, "font": {"size": 12}},
            **layout,
        )
