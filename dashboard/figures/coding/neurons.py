"""Figures of single neurons' entropy."""

from urllib.parse import urlencode

import numpy as np
import pandas as pd

from dashboard.coding.analytic import letter_bits
from dashboard.coding.words import SIZES, WORD_LENGTHS
from dashboard.figures.coding.base import LEGEND, CodingFigures, once_in_legend, size_link
from dashboard.figures.remarks import even_sample, sample_remark
from dashboard.figures.theme import Figure, Trace, axis, literal, plain, significant, translucent
from dashboard.population.neuron_table import neuron_key

EFFICIENCY_TITLE = "Efficiency (contrast entropy)"
_MOST_DOTS = 2500
_LOG = {"type": "log", "dtick": "D2", "minorloglabels": "complete"}


class NeuronFigures(CodingFigures):
    def against_rate(self, rows: pd.DataFrame, letter_ms: int) -> Figure:
        fastest_hz = min(1.1 * rows["rate_hz"].max(), 950 / letter_ms)
        rates_hz = fastest_hz * np.linspace(0, 1, 80) ** 2
        bound = {
            "type": "scatter",
            "mode": "lines",
            "name": "the most possible",
            "x": plain(rates_hz),
            "y": plain(letter_bits(rates_hz * letter_ms / 1000) * 1000 / letter_ms),
            "line": {"color": self.theme.ink, "width": 1},
            "hoverinfo": "skip",
        }
        dots = self._neurons(rows, "rate_hz", "entropy_bits_per_s")
        return self.figure(
            once_in_legend([*dots, bound]),
            _sample(dots, rows),
            xaxis=axis(self.theme, "Firing rate (Hz)", showline=True, rangemode="tozero"),
            yaxis=axis(self.theme, "Entropy rate (bits/s)", rangemode="tozero"),
            legend=LEGEND | {"itemsizing": "constant"},
        )

    def against_timescale(self, rows: pd.DataFrame) -> Figure:
        dots = self._neurons(rows, "tau_ms", "contrast_entropy")
        return self.figure(
            once_in_legend(dots),
            _sample(dots, rows),
            xaxis=axis(self.theme, "Timescale (ms)", showline=True, **_LOG),
            yaxis=axis(self.theme, EFFICIENCY_TITLE),
            legend=LEGEND | {"itemsizing": "constant"},
            showlegend=True,
        )

    def over_sizes(self, medians: pd.DataFrame) -> Figure:
        """A line across the word lengths of each letter size."""
        n = len(WORD_LENGTHS)
        slots = [size for start in range(0, len(SIZES), n) for size in (*SIZES[start:][:n], None)]
        traces, cells = [], []
        for index, own in medians.groupby("cell"):
            cell, values = self.cells[index], own.set_index(["letter_ms", "word_length"])["median"]
            cells.append(cell)
            traces.append(
                self.line_of(cell)
                | {
                    "mode": "lines+markers",
                    "x": list(range(len(slots))),
                    "y": plain([values[size] if size else np.nan for size in slots]),
                    "marker": {"size": 4},
                    "hovertext": [f"{literal(cell.name)}<br>{size}" for size in slots],
                    "hoverinfo": "text+y",
                    "customdata": [size_link(size) if size else "" for size in slots],
                }
            )
        ticks = {
            place: f"{size.word_length}<br>{f'{size.letter_ms} ms' * (place % (n + 1) == n // 2)}"
            for place, size in enumerate(slots)
            if size
        }
        return self.figure(
            [*traces, *self.line_legend(cells)],
            xaxis=axis(
                self.theme,
                "Bins in a word, and their width",
                tickvals=list(ticks),
                ticktext=list(ticks.values()),
                tickangle=0,
                showgrid=False,
                showline=True,
            ),
            yaxis=axis(self.theme, "Median efficiency"),
            legend=LEGEND,
        )

    def _neurons(self, rows: pd.DataFrame, x: str, y: str) -> list[Trace]:
        """Every neuron, or an even sample of a large group's."""
        traces, most = [], max(_MOST_DOTS // rows["cell"].nunique(), 10)
        for index, own in rows.groupby("cell"):
            cell = self.cells[index]
            own = own.iloc[even_sample(own[y], most)]
            (name, colour), link = self.mark_of(cell), self.link(cell.group, cell.colour)
            shown = self.groups.table[["dataset", "row", "unit"]].iloc[own["a"]]
            keys = map(neuron_key, shown["dataset"], shown["row"])
            traces.append(
                {
                    "type": "scatter",
                    "mode": "markers",
                    "name": name,
                    "legendgroup": name,
                    "x": significant(own[x]),
                    "y": plain(own[y], 4),
                    "marker": {"color": translucent(colour, 0.55), "size": 5},
                    "hovertext": [
                        f"{literal(cell.name)}, unit {literal(u)}" for u in shown["unit"]
                    ],
                    "hoverinfo": "text+x+y",
                    "customdata": [f"{link}&{urlencode({'neuron': key})}" for key in keys],
                }
            )
        return traces


def _sample(dots: list[Trace], rows: pd.DataFrame) -> str:
    return sample_remark(sum(len(trace["x"]) for trace in dots), len(rows))
