"""Many groups do not fit side by side. Each then gets a row, and its name is read level."""

from collections.abc import Sequence
from typing import Any

from dashboard.figures.theme import LEGEND_ABOVE, Theme, Trace, axis, literal

MOST_SIDE_BY_SIDE = 10

_TURNED_KEYS = {"x": "y", "y": "x", "error_y": "error_x"}
_MARGIN = {"l": 52, "r": 16, "t": 48, "b": 44}


def turned(traces: Sequence[Trace]) -> list[Trace]:
    """With an empty trace, without which Plotly would not draw the upper axis."""
    swapped = [
        {_TURNED_KEYS.get(key, key): value for key, value in trace.items()}
        | ({"orientation": "h"} if trace["type"] == "bar" else {})
        for trace in traces
    ]
    return [
        *swapped,
        {"type": "scatter", "x": [None], "y": [None], "xaxis": "x2", "showlegend": False},
    ]


def rows_layout(
    theme: Theme, names: Sequence[str], values: dict[str, Any], row_px: int
) -> dict[str, Any]:
    """The first name on top. The values' axis is at both ends, as the figure may be tall."""
    height = _MARGIN["t"] + _MARGIN["b"] + row_px * len(names) + 30
    upper = {"overlaying": "x", "matches": "x", "side": "top", "showgrid": False}
    return {
        "height": height,
        "margin": _MARGIN,
        "xaxis": values | {"showline": True},
        "xaxis2": values | upper | {"showline": True},
        "yaxis": axis(
            theme,
            tickvals=list(range(len(names))),
            ticktext=[literal(name, 32) for name in names],
            range=[len(names) - 0.4, -0.6],
            tickfont={"size": 12},
            ticklabeloverflow="allow",
            fixedrange=True,
        ),
        "legend": LEGEND_ABOVE | {"yref": "container", "yanchor": "top", "tracegroupgap": 0},
    }
