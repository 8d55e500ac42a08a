"""A few seconds of a few neurons: enough to see whether a file was read rightly."""

from collections.abc import Sequence

import numpy as np

from dashboard.figures.theme import Figure, Theme, axis, figure, literal, plain
from dashboard.recording.spikes import Floats

_SPIKES_OF_TYPICAL_NEURON = 60
_MOST_SPIKES_PER_NEURON = 1000


def raster_figure(
    names: Sequence[str], trains_s: Sequence[Floats], theme: Theme, *, simulated: bool
) -> Figure:
    """The window suits the firing rate, so a wrong time unit shows in the axis's numbers."""
    firing = [train for train in trains_s if len(train)]
    start_s = min((train[0] for train in firing), default=0.0)
    ends_s = [train[:_SPIKES_OF_TYPICAL_NEURON][-1] for train in firing]
    stop_s = np.median(ends_s) if ends_s else 0.0
    shown = [train[: np.searchsorted(train, stop_s, "right")] for train in trains_s]
    shown = [train[:_MOST_SPIKES_PER_NEURON] - start_s for train in shown]
    spikes = {
        "type": "scatter",
        "mode": "markers",
        "hoverinfo": "skip",
        "x": plain(np.concatenate([[], *shown]), 7),
        "y": np.repeat(np.arange(len(shown)), [len(train) for train in shown]).tolist(),
        "marker": {"symbol": "line-ns", "size": 7, "line": {"width": 1, "color": theme.ink}},
    }
    return figure(
        [spikes],
        theme,
        simulated=simulated,
        margin={"l": 48, "r": 12, "t": 4, "b": 40},
        xaxis=axis(theme, "Time since the first spike (s)", showline=True),
        yaxis=axis(
            theme,
            "Unit",
            tickvals=list(range(len(names))),
            ticktext=[literal(name, 16) for name in names],
            tickfont={"size": 10},
            range=[len(names) - 0.5, -0.5],
            showgrid=False,
        ),
    )
