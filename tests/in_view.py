"""Whether a figure hides any of its points without saying so."""

import re

import numpy as np


def remarks_of(figure):
    return figure["layout"].get("title", {}).get("text", "")


def n_out_of_view(figure):
    """Points past a fixed range or a colour scale's end, or not above 0 on a log axis."""
    layout, count = figure["layout"], 0
    for trace in figure["data"]:
        if trace["type"] == "heatmap":
            count += _beyond(trace["z"], trace.get("zmin", -np.inf), trace.get("zmax", np.inf))
        elif trace.get("mode") == "lines" and trace.get("hoverinfo") == "skip":
            continue  # A fitted curve or a guide.
        else:
            for name in "xy":
                axis = layout.get(f"{name}axis{trace.get(f'{name}axis', name)[1:]}", {})
                ends = np.sort(axis.get("range", [-np.inf, np.inf]))
                if axis.get("type") == "log":
                    ends = np.maximum(10.0**ends, 1e-300)
                count += _beyond(trace[name], *ends)
        if "coloraxis" in trace.get("marker", {}):
            scale = layout["coloraxis"]
            count += _beyond(trace["marker"]["color"], scale["cmin"], scale["cmax"])
    return count


def assert_all_in_view(figure):
    if n_out_of_view(figure):
        assert re.search(r"(axis|colours).*: [\d,]+ of", remarks_of(figure)), figure["layout"]


def _beyond(values, low, high):
    values = np.array(values, dtype=float)
    return int(((values < low) | (values > high)).sum())
