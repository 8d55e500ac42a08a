"""The look that all figures share.

Figures are plain dicts in Plotly's schema: `plotly.graph_objects` validates for longer than a
redraw may take. The tests validate them instead.
"""

import html
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dashboard.phrases import shortened

Figure = dict[str, Any]
Trace = dict[str, Any]

FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Helvetica Neue', Arial, sans-serif"

LEGEND_ABOVE: dict[str, Any] = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}

# Okabe and Ito's colours, and three more. Any two differ, also to an eye without red or green
# cones, and each shows on light and dark backgrounds.
_SKY, _GOLD, _ORANGE, _BLUE = "#56B4E9", "#DDAA33", "#D55E00", "#0072B2"
_WINE, _GREEN, _VIOLET = "#A8325E", "#009E73", "#9B6BFF"
_PALETTE = (_GOLD, _SKY, _GREEN, _WINE, _VIOLET, _ORANGE, _BLUE)
_FIXED_COLOURS = {
    "human": _ORANGE,
    "macaque": _GREEN,
    "mouse": _BLUE,
    "rat": _VIOLET,
    "Hippocampus": _SKY,
    "Amygdala": _GOLD,
    "OFC": _ORANGE,
    "mPFC": _BLUE,
    "ACC": _WINE,
    "vlPFC": _GREEN,
    "Agranular insula": _VIOLET,
    "granular": _GREEN,
    "dysgranular": _GOLD,
    "agranular": _BLUE,
    "unknown": "#8A8F98",
    "": "#5B6FD6",
}


@dataclass(frozen=True)
class Theme:
    ink: str
    faint: str
    grid: str
    paper: str
    accent: str
    is_narrow: bool = False
    """Whether figures must fit one column of a journal."""


LIGHT = Theme(ink="#212529", faint="#6b7280", grid="#e9ecef", paper="#ffffff", accent="#D55E00")
DARK = Theme(ink="#e3e5e8", faint="#9aa0a8", grid="#3a3a3a", paper="#242424", accent="#F5893D")


def theme_of(colour_scheme: str | None) -> Theme:
    return DARK if colour_scheme == "dark" else LIGHT


def colours_of(names: Iterable[str]) -> dict[str, str]:
    """A name keeps its colour from one dataset to the next, unless another has taken it."""
    colours = {name: _FIXED_COLOURS.get(name, "") for name in names}
    free = [colour for colour in _PALETTE if colour not in colours.values()]
    for name in [name for name, colour in colours.items() if not colour]:
        free = free or list(_PALETTE)
        wanted = _PALETTE[zlib.crc32(name.encode()) % len(_PALETTE)]
        colours[name] = wanted if wanted in free else free[0]
        free.remove(colours[name])
    return colours


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


@lru_cache(maxsize=1 << 15)  # Every redraw names the same thousands of units.
def literal(text: str, most: int = 40) -> str:
    """A user's text, which Plotly must show rather than read as markup or a template."""
    return html.escape(shortened(text, most), quote=False).replace("%", "&#37;")


def plain(values: ArrayLike, decimals: int = 5) -> list[float | None]:
    """Short JSON numbers, with None for a gap."""
    rounded = np.round(np.asarray(values, dtype=np.float64), decimals).tolist()
    return [value if value == value else None for value in rounded]


def significant(values: ArrayLike) -> list[float | None]:
    """Like `plain`, for a log axis, from which a value that was rounded to 0 would vanish."""
    numbers = np.asarray(values, dtype=np.float64).tolist()
    return [float(f"{value:.5g}") if value == value else None for value in numbers]


def axis(theme: Theme, title: str = "", **overrides: Any) -> dict[str, Any]:
    return {
        "title": {"text": title, "standoff": 6, "font": {"size": 13}},
        "gridcolor": theme.grid,
        "linecolor": theme.faint,
        "zeroline": False,
        "automargin": True,
        **overrides,
    }


def log_axis(
    theme: Theme, title: str, values: ArrayLike, most_ticks: int = 8, **overrides: Any
) -> dict[str, Any]:
    """Spanning the positive values, with round numbers written out."""
    low, high = np.log10([np.min(values), np.max(values)]) + np.array([-0.08, 0.08])
    decades = 10.0 ** np.arange(np.floor(low), np.ceil(high))
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [t for t in np.outer(decades, steps).ravel().tolist() if low <= np.log10(t) <= high]
        if len(ticks) <= most_ticks:
            break
    labels = [f"{tick:,.6g}" for tick in ticks]
    return axis(
        theme, title, type="log", range=[low, high], tickvals=ticks, ticktext=labels, **overrides
    )


def axis_id(prefix: str, index: int) -> str:
    """Plotly numbers axes x, x2, x3 ..."""
    return f"{prefix}{index + 1 if index else ''}"


def category_axis(theme: Theme, names: Sequence[str]) -> dict[str, Any]:
    """Categories at 0, 1, 2 ..., so that names which look like numbers or dates stay names."""
    return axis(
        theme,
        tickvals=list(range(len(names))),
        ticktext=[literal(name, 24) for name in names],
        range=[-0.5, len(names) - 0.5],
        tickangle=0 if len(names) * max(map(len, names), default=0) <= 56 else -35,
        tickfont={"size": 12},
        showgrid=False,
        showline=True,
        ticklabeloverflow="allow",  # Or Plotly drops a slanted first name.
        fixedrange=True,
    )


def note(text: str, x: float, y: float, **overrides: Any) -> dict[str, Any]:
    """An annotation, placed on the whole plot unless `xref` and `yref` say otherwise."""
    placement = {"x": x, "y": y, "xref": "paper", "yref": "paper"}
    return {"text": text, "showarrow": False, **placement, **overrides}


def simulated_label(simulated: ArrayLike) -> str:
    """From whether each dataset or neuron is simulated; empty if none is."""
    if not np.any(simulated):
        return ""
    return "Simulated data" if np.all(simulated) else "Partly simulated data"


def footer(text: str, theme: Theme) -> dict[str, Any]:
    """A title, but small and in the lower right corner."""
    return {
        "text": text,
        "font": {"size": 11, "color": theme.faint},
        "x": 1,
        "xanchor": "right",
        "y": 0,
        "yanchor": "bottom",
        "pad": {"b": 4, "r": 4},
    }


def figure(traces: Sequence[Trace], theme: Theme, *, simulated: ArrayLike, **layout: Any) -> Figure:
    """`simulated` is written into the figure itself, so that a saved image still says so."""
    base = {
        "font": {"family": FONT, "size": 13, "color": theme.ink},
        "paper_bgcolor": theme.paper,
        "plot_bgcolor": theme.paper,
        "margin": {"l": 52, "r": 8, "t": 28, "b": 40},
        "legend": LEGEND_ABOVE,
        "hovermode": "closest",
        "modebar": {
            "orientation": "v",
            "bgcolor": theme.paper,
            "color": theme.faint,
            "activecolor": theme.ink,
        },
    }
    if label := simulated_label(simulated):
        base["title"] = footer(label, theme)
    return {"data": list(traces), "layout": base | layout}


def enlarged(figure: Figure, factor: float = 1.3) -> Figure:
    """With larger type, and the room that it needs, for a projector."""

    def grown(node: Any, key: str, parent: str) -> Any:
        if isinstance(node, dict):
            return {name: grown(child, name, key) for name, child in node.items()}
        if isinstance(node, list):
            return [grown(child, key, parent) for child in node]
        is_size = (
            key == "height"
            or parent in ("margin", "pad")
            or (key == "size" and parent.endswith("font"))
        )
        return round(node * factor) if is_size else node

    return {**figure, "layout": grown(figure["layout"], "", "")}


def numbers_in(figure: Figure) -> pd.DataFrame:
    """The points of a figure's named traces."""
    rows = [
        (html.unescape(trace.get("meta", trace["name"])), x, y)
        for trace in figure["data"]
        if "name" in trace
        for x, y in zip(trace["x"], trace["y"], strict=True)
    ]
    return pd.DataFrame(rows, columns=["series", "x", "y"]).dropna()


def message_figure(text: str, theme: Theme) -> Figure:
    return figure(
        [],
        theme,
        simulated=False,
        xaxis={"visible": False},
        yaxis={"visible": False},
        annotations=[note(text, 0.5, 0.5, font={"color": theme.faint})],
    )
