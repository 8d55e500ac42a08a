"""A figure says what it leaves out. The words are in the figure, so a saved image has them too."""

import numpy as np
from numpy.typing import ArrayLike

from dashboard.figures.theme import Figure, Theme, footer
from dashboard.recording.spikes import Integers

_LINE_PX = 15
_AXIS_PX = 44


def remarked(figure: Figure, theme: Theme, *remarks: str) -> Figure:
    """A line under the figure for each remark that is not empty. About 50 letters fit in one."""
    if not any(remarks):
        return figure
    layout = figure["layout"]
    lines = list(filter(None, [*remarks, layout.get("title", {}).get("text")]))
    # Plotly places a title by its first line, and its own margins for one are not to be relied on.
    title = footer("<br>".join(lines), theme)
    title["pad"]["b"] += _LINE_PX * (len(lines) - 1)
    margin = layout["margin"] | {"b": max(layout["margin"]["b"], _AXIS_PX) + _LINE_PX * len(lines)}
    return figure | {"layout": layout | {"title": title, "margin": margin}}


def tally(what: str, is_so: ArrayLike) -> str:
    """As in "Not drawn, having no fit: 3 of 40". Empty if it is so of none."""
    count = np.count_nonzero(is_so)
    return f"{what}: {count:,} of {np.size(is_so):,}" if count else ""


def sample_remark(n_drawn: int, n_all: int) -> str:
    return f"Dots are a sample: {n_drawn:,} of {n_all:,} neurons" if n_drawn < n_all else ""


def even_sample(values: ArrayLike, most: int) -> Integers:
    """Positions of at most so many values, from the smallest to the largest."""
    order = np.argsort(np.asarray(values), kind="stable")
    return order[np.linspace(0, len(order) - 1, min(most, len(order))).astype(int)]
