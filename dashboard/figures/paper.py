"""A figure as a journal or a slide wants it."""

from dataclasses import dataclass, replace
from typing import Any

from dashboard.figures.theme import LIGHT, Figure, Theme

PAPER_FONT = "Arial, Helvetica, 'Liberation Sans', sans-serif"
_TICK_PX = 4


@dataclass(frozen=True)
class Size:
    title: str
    width_mm: float
    width_px: int
    """Type keeps its size in pixels, so this sets how large it prints."""
    height_px: int
    caption_px: int
    dots_per_inch: int
    is_slide: bool = False
    """Whether the caption must fit inside the height."""

    @property
    def theme(self) -> Theme:
        return replace(LIGHT, is_narrow=self.width_px < 600)


# Axis titles print at 7 pt in a column, and at 16 pt on a slide.
SIZES = {
    "two-columns": Size("2 columns", 183, 966, 400, 12, 600),
    "one-column": Size("1 column", 89, 470, 360, 12, 600),
    "slide": Size("Slide", 338.7, 784, 441, 9, 192, is_slide=True),
}


def for_paper(figure: Figure) -> Figure:
    """With tick marks, a common font, and only shapes that stay vectors."""
    layout = dict(figure["layout"])
    for name, axis in figure["layout"].items():
        if name[1:5] == "axis" and axis.get("visible", True) and axis.get("showticklabels", True):
            layout[name] = _ticked(axis, layout["font"]["color"])
    layout["font"] = layout["font"] | {"family": PAPER_FONT}
    layout["margin"] = layout["margin"] | {
        side: layout["margin"].get(side, 0) + _TICK_PX for side in "lbr"
    }
    traces = [
        trace | {"type": "scatter"} if trace["type"] == "scattergl" else trace
        for trace in figure["data"]
    ]
    return {"data": traces, "layout": layout}


def _ticked(axis: dict[str, Any], ink: str) -> dict[str, Any]:
    marks = {"ticks": "outside", "ticklen": _TICK_PX, "tickcolor": ink}
    return axis | marks | {"showline": True, "linecolor": ink}
