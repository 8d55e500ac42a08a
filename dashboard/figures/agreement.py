"""Two timescales for each neuron: from two fits, or from a fit and the truth."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

import numpy as np
import pandas as pd

from dashboard.figures.hierarchy import HierarchyFigures
from dashboard.figures.theme import (
    Figure,
    Theme,
    Trace,
    axis,
    figure,
    literal,
    log_axis,
    plain,
    translucent,
)
from dashboard.population.neuron_table import neuron_key

COMPARED = "compared fit"
"""The label that tells the two apart in a table that holds each neuron twice."""

_MOST_DOTS = 3000


class ComparedFigures(HierarchyFigures):
    def link(self, group: str, colour: str | None = None, **filters: object) -> str:
        return super().link(group, None, **filters)


def against_identity(
    neurons: pd.DataFrame, x_ms: pd.Series, y_ms: pd.Series, titles: Sequence[str], theme: Theme
) -> Figure:
    both = np.concatenate([x_ms, y_ms])
    low, high = x_ms.min() / 1.5, x_ms.max() * 1.5
    line = {"type": "line", "x0": low, "y0": low, "x1": high, "y1": high, "line": _rule(theme)}
    return figure(
        _dots(neurons, x_ms, y_ms, theme),
        theme,
        simulated=neurons["simulated"],
        xaxis=log_axis(theme, literal(titles[0], 60), x_ms, showline=True),
        yaxis=log_axis(theme, literal(titles[1], 34), np.clip(both, low / 4, high * 4)),
        shapes=[line],
        showlegend=False,
        margin=_MARGIN,
    )


def ratios(
    neurons: pd.DataFrame, x: pd.Series, ratio: pd.Series, titles: Sequence[str], theme: Theme
) -> Figure:
    """Ratios beyond a factor of 8 are drawn at the edge."""
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1}
    ticks = {
        "tickvals": [0.125, 0.25, 0.5, 1, 2, 4, 8],
        "ticktext": ["⅛", "¼", "½", "1", "2", "4", "8"],
    }
    return figure(
        _dots(neurons, x, ratio.clip(1 / 8, 8), theme),
        theme,
        simulated=neurons["simulated"],
        xaxis=log_axis(theme, titles[0], x, showline=True),
        yaxis=axis(theme, titles[1], type="log", range=[-0.95, 0.95], **ticks),
        shapes=[
            across | {"y0": 1, "y1": 1, "line": _rule(theme)},
            across
            | {"y0": ratio.median(), "y1": ratio.median(), "line": _rule(theme) | {"dash": "dash"}},
        ],
        showlegend=False,
        margin=_MARGIN,
    )


def neuron_links(neurons: pd.DataFrame) -> list[str]:
    keys = map(neuron_key, neurons["dataset"], neurons["row"])
    return [urlencode({"neuron": key}) for key in keys]


_MARGIN = {"l": 52, "r": 8, "t": 8, "b": 44}


def _rule(theme: Theme) -> dict[str, Any]:
    return {"color": theme.ink, "width": 1}


def _dots(neurons: pd.DataFrame, x: pd.Series, y: pd.Series, theme: Theme) -> list[Trace]:
    """An even sample, if there are too many to draw quickly."""
    shown = neurons[:: 1 + len(neurons) // _MOST_DOTS]
    return [
        {
            "type": "scatter",
            "mode": "markers",
            "x": plain(x[own.index], 2),
            "y": plain(y[own.index], 3),
            "marker": {"color": translucent(colour, 0.5), "size": 4},
            "hovertext": [f"Unit {literal(unit)}" for unit in own["unit"]],
            "hoverinfo": "text+x+y",
            "customdata": neuron_links(own),
        }
        for colour, own in (
            (theme.faint, shown[~shown["included"]]),
            (theme.accent, shown[shown["included"]]),
        )
    ]
