"""The Circuits page: is the more recurrent group the slower one?"""

from dataclasses import replace
from functools import partial

from dashboard.circuits.groups import N_DRAWS
from dashboard.findings.basis import INCLUDED_FITS, MAPS
from dashboard.findings.circuits import tabs
from dashboard.findings.circuits.options import MENUS, CircuitOptions
from dashboard.findings.circuits.timescales import EXTENSION
from dashboard.findings.section import Scene, Section
from dashboard.findings.topic import Topic

_tab = partial(
    Section,
    settings=("only", "bin_um", "borders", "relabel"),
    needs_included=False,
    on_maps=True,
    basis=lambda _: MAPS,
)

_MAPS = _tab(
    "maps",
    "Maps",
    tabs.draw_maps,
    ("by", "maps"),
    {
        "means": (
            "Mean input to each layer",
            "Maps are aligned on the soma and the pia. In brackets, the number of cells.",
        ),
        "cells": ("Each cell's map", "Each has its own colours, up to the peak that it names."),
    },
)
_DIFFERENCES = _tab(
    "differences",
    "Differences",
    tabs.draw_differences,
    ("by", "reference", "against"),
    {
        "sites": (
            "Where input differs",
            "A t test over cells at each site, p < 0.05, uncorrected.",
        ),
        "counts": (
            "More sites than by chance?",
            "Grey: the median after relabelling, and the 95th percentile.",
        ),
    },
)
_MATRIX = _tab(
    "loops",
    "Matrix and loops",
    tabs.draw_matrix,
    ("by", "reference"),
    {
        "loops": (
            "Loops",
            "Coloured arrows close loops, found in that share of resamples.",
        ),
        "matrix": ("Input by depth", "Each row is the mean input to the cells at one depth."),
        "fractions": ("Fractional input and output", "The matrix's row and column sums."),
    },
)
_TIMESCALE = _tab(
    "recurrence",
    "Timescale",
    tabs.draw_timescale,
    ("by", "reference"),
    {
        "eigenvalues": (
            "Recurrence, from the maps",
            "How strongly the circuit feeds back on itself, with a 95% interval.",
        ),
        "taus": ("Timescale, from the spikes", "Geometric means, with 95% intervals."),
    },
)


def _methods(scene: Scene) -> str:
    return bool(scene.maps) * (
        "Input maps were analysed after Neophytou et al. 2022. They were aligned on the soma and "
        "the pia, with direct responses masked, and summed across columns into a matrix by depth. "
        "Loops are self-connections and reciprocal pairs among the strongest quarter of pathways "
        f"between layers. P values come from {N_DRAWS:,} relabellings, or all if there were fewer, "
        f"and intervals from {N_DRAWS:,} resamples, of whole animals where they were known. "
        f"{EXTENSION}"
    )


TOPIC = Topic(
    "Circuits",
    (_MAPS, _DIFFERENCES, _MATRIX, replace(_TIMESCALE, basis=lambda _: INCLUDED_FITS)),
    CircuitOptions,
    MENUS,
    describe=_methods,
)
