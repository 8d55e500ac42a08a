"""The parts of a fit that has several: decays, a rhythm, bursts and recovery."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dashboard.figures.theme import Theme, Trace, plain
from dashboard.recording.spikes import Floats

_DECAY_COLOURS = ("#2B83C9", "#009E73", "#9970AB")
_STYLES = {
    "rhythm": ("#CC3366", "solid"),
    "burst": ("#A6761D", "dot"),
    "recovery": ("#999933", "dashdot"),
}


def decays_in(neuron: pd.Series) -> list[tuple[float, float]]:
    """The tau and the share of each decay that the fit names, the fastest first."""
    pairs = [(neuron.get(f"tau{n}_ms"), neuron.get(f"share{n}")) for n in (1, 2, 3)]
    return [(tau_ms, share) for tau_ms, share in pairs if pd.notna(tau_ms) and pd.notna(share)]


def as_time(tau_ms: float) -> str:
    return f"{tau_ms:.0f} ms" if tau_ms < 999.5 else f"{tau_ms / 1000:.1f} s"


def components_in(neuron: pd.Series, lags_ms: Floats) -> dict[str, Floats]:
    """The baseline and the decays, which are all the parts that a table of fits keeps."""
    decays = decays_in(neuron)
    if not decays or neuron.reindex(["amplitude", "baseline", "fit_start_ms"]).isna().any():
        return {}
    at_start = sum(share * np.exp(-neuron["fit_start_ms"] / tau_ms) for tau_ms, share in decays)
    scale = neuron["amplitude"] / at_start
    parts = {
        f"{as_time(tau)} decay": scale * share * np.exp(-lags_ms / tau) for tau, share in decays
    }
    return {"baseline": np.full(len(lags_ms), float(neuron["baseline"])), **parts}


def component_traces(lags_ms: Floats, parts: Mapping[str, Floats], theme: Theme) -> list[Trace]:
    """The first part is the baseline, and each of the others is drawn as if alone with it."""
    traces, colours, baseline = [], iter(_DECAY_COLOURS), next(iter(parts.values()))
    whole = np.sum(list(parts.values()), axis=0)
    for name, part in parts.items():
        kind = name.split()[-1]
        heights = baseline + part * (part is not baseline)
        if kind == "recovery":  # It scales all the rest.
            heights = baseline * whole / np.where(whole > part, whole - part, np.nan)
        colour, dash = (
            (next(colours), "dash") if kind == "decay" else _STYLES.get(kind, (theme.faint, "dot"))
        )
        traces.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": name[0].upper() + name[1:],
                "x": plain(lags_ms, 3),
                "y": plain(heights, 4),
                "line": {"color": colour, "width": 1.5, "dash": dash},
                "hovertemplate": "%{y:.3g} at %{x:.1f} ms",
            }
        )
    return traces
