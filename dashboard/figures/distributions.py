"""A histogram for each cell, and timescale against latency."""

from typing import Any, Literal

import numpy as np

from dashboard.figures.groups import MEASURES, GroupFigures, in_figures, unit_of
from dashboard.figures.remarks import tally
from dashboard.figures.theme import Figure, Trace, axis, axis_id, literal, note, plain, translucent
from dashboard.phrases import p_value
from dashboard.population.bimodality import ALPHA, FEWEST_NEURONS, Bimodality, Verdict, grid_step
from dashboard.population.groups import Cell
from dashboard.population.regression import Regression, paired_neurons
from dashboard.recording.spikes import Floats

Scale = Literal["log", "linear"]

_BINS = 30
_CURVE_STEPS_PER_BIN = 3
_ROW_PX = 106
_CAPTION_PX = 32
_TICKS_PX = 20
_MOST_COLUMNS = 3
_DENSITY_BINS = 40
_VERDICTS = {
    Verdict.BIMODAL: "two modes",
    Verdict.MIXED: "skewed, or two that overlap",
    Verdict.NO_EVIDENCE: "no sign of two modes",
    Verdict.TOO_FEW: "too few neurons to test",
}


class _Ruler:
    """Evenly spaced positions for times in ms, on either scale."""

    def __init__(self, values_ms: Floats, scale: Scale) -> None:
        self._is_log = scale == "log"
        step_ms, values_ms = grid_step(values_ms), values_ms[self.can_show(values_ms)]
        low, high = (values_ms.min(), values_ms.max()) if len(values_ms) else (10.0, 1000.0)
        if high <= 1.5 * low:
            low, high = low / 1.5, max(high * 1.5, 1)
        low, high = (low if self._is_log else 0) - step_ms / 2, high + step_ms / 2
        ends = self.positions(np.array([low * (1 - 1e-9), high * (1 + 1e-9)]))
        self.even_edges = np.linspace(ends[0], ends[1], _BINS + 1)
        self.edges_ms = self.in_ms(self.even_edges)
        if step_ms:  # Bins that held unequal numbers of grid points would look like a comb.
            self.edges_ms = np.unique(((self.edges_ms - low) / step_ms).round()) * step_ms + low

    def can_show(self, values_ms: Floats) -> Any:
        return values_ms > 0 if self._is_log else values_ms >= 0

    def positions(self, values_ms: Floats) -> Floats:
        return np.log10(values_ms) if self._is_log else values_ms

    def in_ms(self, positions: Floats) -> Floats:
        return 10**positions if self._is_log else positions

    def axis_settings(self, unit: str) -> dict[str, Any]:
        span = np.ptp(self.even_edges)
        low, high = self.even_edges[0] - 0.04 * span, self.even_edges[-1] + 0.04 * span
        settings: dict[str, Any] = {"range": [low, high], "tickangle": 0}
        if not self._is_log:
            return settings | {"nticks": 5, "ticksuffix": f" {unit}", "showticksuffix": "first"}
        steps = (1,) if span > 3 else (1, 3) if span > 1 else (1, 1.5, 2, 3, 5, 7)
        ticks = [
            step * 10.0**power
            for power in range(int(np.floor(low)), int(high) + 1)
            for step in steps
            if low <= np.log10(step) + power <= high
        ]
        return settings | {
            "tickvals": plain(np.log10(ticks)),
            "ticktext": [f"{t:g}" + f" {unit}" * (t == ticks[len(ticks) // 2]) for t in ticks],
        }


class DistributionFigures(GroupFigures):
    def histograms(
        self, cells: list[Cell], column: str, found: list[Bimodality | None], scale: Scale
    ) -> Figure:
        """A row has one scale of percentages. Each panel repeats the one axis of time."""
        samples = [self.groups.values(cell, column) for cell in cells]
        ruler, places = _Ruler(np.concatenate(samples), scale), self._places(cells)
        n_rows, n_columns = (max(place[i] for place in places) + 1 for i in (0, 1))

        traces: list[Trace] = []
        notes, unit = [], unit_of(column)
        panels = zip(cells, samples, found, places, strict=True)
        for index, (cell, values, evidence, (row, _)) in enumerate(panels):
            axes = {"xaxis": axis_id("x", index), "yaxis": axis_id("y", row)}
            shown = values[ruler.can_show(values)]
            marks = [self._bars(cell, column, shown, ruler)]
            if evidence and evidence.verdict == Verdict.BIMODAL:
                marks += self._mixture(cell, column, evidence, len(shown), ruler)
            traces += [mark | axes for mark in marks]
            notes.append(
                note(
                    self._caption(cell, len(shown), evidence),
                    x=0,
                    y=1,
                    xref=f"{axes['xaxis']} domain",
                    yref=f"{axes['yaxis']} domain",
                    xanchor="left",
                    yanchor="bottom",
                    align="left",
                    font={"size": 11.5},
                )
            )

        layout: dict[str, Any] = {}
        # Each of these spares Plotly from measuring the labels.
        still = {"automargin": False, "fixedrange": True, "ticklabeloverflow": "allow"}
        lowest = {place: row for row, place in sorted(places)}
        for index, (row, place) in enumerate(places):
            layout[axis_id("xaxis", index)] = axis(
                self.theme,
                f"{MEASURES[column].capitalize()} ({unit})" * (row == lowest[place]),
                domain=[(place + 0.02) / n_columns, (place + 0.95) / n_columns],
                anchor=axis_id("y", row),
                tickfont={"size": 11},
                showline=True,
                **still,
                **ruler.axis_settings(unit),
            )
        row_px = max(_ROW_PX, 300 // n_rows)
        for row in range(n_rows):
            layout[axis_id("yaxis", row)] = axis(
                self.theme,
                "% of neurons" if row % 5 == min(n_rows // 2, 2) else "",
                domain=[
                    1 - (row + 1 - _TICKS_PX / row_px) / n_rows,
                    1 - (row + _CAPTION_PX / row_px) / n_rows,
                ],
                anchor="free",
                position=0.02 / n_columns,
                rangemode="tozero",
                nticks=3,
                showgrid=False,
                **still,
            )
        return self.figure(
            traces,
            tally(
                f"Not drawn, being {'at or ' * (scale == 'log')}below 0 {unit}",
                ~ruler.can_show(np.concatenate(samples)),
            ),
            height=n_rows * row_px + 42,
            margin={"l": 52, "r": 20, "t": 2, "b": 40},
            showlegend=False,
            annotations=notes,
            **layout,
        )

    def tau_against_latency(self, line: Regression) -> Figure:
        latency_ms, tau_ms = paired_neurons(self.groups.table).to_numpy(np.float64).T
        step_ms = grid_step(latency_ms)
        width_ms = np.ptp(latency_ms) / _DENSITY_BINS
        width_ms = step_ms * np.ceil(width_ms / step_ms) if step_ms else width_ms
        x_edges = (
            latency_ms.min()
            - step_ms / 2
            + width_ms * np.arange(np.ptp(latency_ms) // width_ms + 3)
        )
        counts, _, y_edges = np.histogram2d(latency_ms, tau_ms, [x_edges, _DENSITY_BINS])
        decades = range(int(np.log10(counts.max())) + 1)
        ticks = [
            tick
            for power in decades
            for step in (1, 3)
            if (tick := step * 10**power) <= counts.max()
        ]
        density = {
            "type": "heatmap",
            "x": plain(x_edges),
            "y": plain(y_edges),
            "z": [plain(np.log10(np.where(row > 0, row, np.nan)), 3) for row in counts.T],
            "text": counts.T.astype(int).tolist(),
            "hovertemplate": "%{text} near %{x:.0f} ms latency, %{y:.0f} ms<extra></extra>",
            "hoverongaps": False,
            "colorscale": "Viridis",
            "colorbar": {
                "title": {"text": "Neurons"},
                "tickvals": plain(np.log10(ticks)),
                "ticktext": ticks,
                "thickness": 12,
            },
        }
        ends_ms = np.array([latency_ms.min(), latency_ms.max()])
        regression = {
            "type": "scatter",
            "mode": "lines",
            "x": plain(ends_ms),
            "y": plain(line.intercept_ms + line.slope * ends_ms),
            "line": {"color": self.theme.accent, "width": 3},
            "hoverinfo": "skip",
        }
        return self.figure(
            [density, regression],
            showlegend=False,
            xaxis=axis(self.theme, "Latency (ms)", showline=True),
            yaxis=axis(self.theme, "Timescale (ms)", range=[min(0, y_edges[0]), y_edges[-1]]),
        )

    def _places(self, cells: list[Cell]) -> list[tuple[int, int]]:
        """A row per group and a column per colour, or in reading order if that fits better."""
        names, colours = list(dict.fromkeys(cell.group for cell in cells)), self.groups.colour_names
        if 1 < len(colours) <= _MOST_COLUMNS and len(cells) > len(names):
            return [(names.index(cell.group), colours.index(cell.colour)) for cell in cells]
        return [
            divmod(index, 2 if len(cells) == 4 else _MOST_COLUMNS) for index in range(len(cells))
        ]

    def _bars(self, cell: Cell, column: str, values_ms: Floats, ruler: _Ruler) -> Trace:
        counts, edges = np.histogram(values_ms, ruler.edges_ms)[0], ruler.positions(ruler.edges_ms)
        filled = np.flatnonzero(counts)
        widths = np.diff(edges)[filled]
        spans = np.column_stack([ruler.edges_ms[filled], ruler.edges_ms[filled + 1]]).tolist()
        link = self.link(cell.group, cell.colour, within=column)
        return {
            "type": "bar",
            "x": plain(edges[filled] + widths / 2),
            "y": plain(
                100
                * counts[filled]
                / max(len(values_ms), 1)
                * np.diff(ruler.even_edges)[0]
                / widths,
                3,
            ),
            "width": plain(0.92 * widths),
            "marker": {"color": translucent(self.colours[cell.colour], 0.7), "line": {"width": 0}},
            "hovertext": [
                f"{n:,} from {in_figures(max(low, 0))} to {in_figures(high)} {unit_of(column)}"
                for n, (low, high) in zip(counts[filled].tolist(), spans, strict=True)
            ],
            "hoverinfo": "text",
            "customdata": [f"{link}&from_ms={low}&to_ms={high}" for low, high in spans],
        }

    def _mixture(
        self, cell: Cell, column: str, evidence: Bimodality, n_shown: int, ruler: _Ruler
    ) -> list[Trace]:
        mixture, ink = evidence.mixture, self.theme.ink
        steps = np.linspace(
            ruler.even_edges[0], ruler.even_edges[-1], _BINS * _CURVE_STEPS_PER_BIN + 1
        )
        shares = mixture.shares_between(np.log(np.maximum(ruler.in_ms(steps), 1e-12)))
        percent = 100 * _CURVE_STEPS_PER_BIN * shares * evidence.n / n_shown
        centres = (steps[1:] + steps[:-1]) / 2
        x, total, modes_ms = plain(centres, 3), percent.sum(axis=0), np.exp(mixture.means)
        line = {"type": "scatter", "mode": "lines", "hoverinfo": "skip"}
        parts = {
            "x": [*x, None, *x],
            "y": [*plain(percent[0], 2), None, *plain(percent[1], 2)],
            "line": {"color": ink, "width": 1, "dash": "dot"},
        }
        ranges = (
            {"from_ms": 1e-9, "to_ms": evidence.boundary_ms},
            {"from_ms": evidence.boundary_ms},
        )
        modes = {
            "type": "scatter",
            "mode": "markers",
            "x": plain(ruler.positions(modes_ms)),
            "y": plain(
                np.interp(ruler.positions(modes_ms), centres, total) + 0.12 * total.max(), 2
            ),
            "marker": {
                "symbol": "triangle-down",
                "color": ink,
                "size": 8,
            },
            "cliponaxis": False,
            "hovertext": [
                f"{weight:.0%} around {in_figures(ms)} {unit_of(column)}"
                for weight, ms in zip(mixture.weights, modes_ms, strict=True)
            ],
            "hoverinfo": "text",
            "customdata": [
                self.link(cell.group, cell.colour, within=column, **own) for own in ranges
            ],
        }
        return [
            line | parts,
            line | {"x": x, "y": plain(total, 2), "line": {"color": ink, "width": 1.5}},
            modes,
        ]

    def _caption(self, cell: Cell, n: int, evidence: Bimodality | None) -> str:
        verdict = _VERDICTS[Verdict.TOO_FEW if n < FEWEST_NEURONS else Verdict.NO_EVIDENCE]
        if evidence:
            verdict = f"{_VERDICTS[evidence.verdict]}, {literal(p_value(evidence.dip_p_fdr, 'q'))}"
        is_bimodal = evidence and evidence.verdict == Verdict.BIMODAL
        if evidence and is_bimodal and evidence.dip_p_fdr >= ALPHA:
            verdict = f"two modes, {evidence.ashman_d:.1f} s.d. apart"
        colour_name = f" {literal(cell.colour, 12)}" * (len(self.groups.colour_names) > 1)
        colour = self.theme.accent if is_bimodal else self.theme.faint
        return (
            f"<b>{literal(cell.group, 22)}</b>{colour_name}, n = {n:,}<br>"
            f"<span style='color:{colour}'>{verdict}</span>"
        )
