"""Figures are built as dicts, so Plotly checks them here."""

import json

import numpy as np
import plotly.graph_objects as go
import pytest

from dashboard.estimators.isi import ISI, IsiSettings
from dashboard.figures.distributions import histogram_grid
from dashboard.figures.hierarchy import HierarchyFigures
from dashboard.figures.neuron import fit_figure
from dashboard.figures.raster import raster_figure
from dashboard.figures.theme import DARK, colours_of
from dashboard.population.groups import cells_of
from tests.support import decaying_train, neuron_table

MARKUP = "<b>x</b>%{y}"
TABLES = {
    "one neuron": {"tau_ms": [100.0]},
    "no latency": {"tau_ms": [100.0, 200.0], "latency_ms": np.nan},
    "an excluded cell": {"tau_ms": [100.0, 5000.0], "area": ["ACC", "OFC"]},
    "all alike": {"tau_ms": [100.0] * 30},
    "odd labels": {
        "tau_ms": np.geomspace(20, 900, 90),
        "area": [MARKUP, "1", ""] * 30,
        "species": [MARKUP, "mouse"] * 45,
    },
}


def figures_of(table):
    cells = cells_of(table)
    hierarchy = HierarchyFigures(table, cells, DARK)
    neuron = table.assign(amplitude=0.5, baseline=0.2).iloc[0]
    return [
        hierarchy.typical_values("tau_ms", "timescale", "mean"),
        hierarchy.typical_values("latency_ms", "latency", "median"),
        hierarchy.neuron_counts(),
        hierarchy.mean_curves(),
        histogram_grid(table, cells, "log", DARK),
        histogram_grid(table, cells, "linear", DARK),
        fit_figure(neuron, ISI.curves(decaying_train(0), IsiSettings()), DARK),
        fit_figure(neuron, None, DARK),
        raster_figure(
            [MARKUP, "2"], [decaying_train(0), np.empty(0)], DARK, simulated=neuron["simulated"]
        ),
    ]


@pytest.mark.parametrize("name", TABLES)
def test_figures_are_valid_and_keep_labels_as_text(name):
    for figure in figures_of(neuron_table(**TABLES[name])):
        shown = go.Figure(figure).update_traces(legendgroup="")
        json.dumps(figure, allow_nan=False)
        assert "<b>x" not in json.dumps(shown.to_plotly_json(), default=str)


def test_simulated_data_says_so_in_every_figure():
    for figure in figures_of(neuron_table(**TABLES["odd labels"]).assign(simulated=True)):
        assert figure["layout"]["title"]["text"] == "Simulated data"


@pytest.mark.parametrize("scale", ["log", "linear"])
def test_a_histogram_holds_every_included_neuron(scale):
    table = neuron_table(**TABLES["odd labels"])
    traces = histogram_grid(table, cells_of(table), scale, DARK)["data"]
    totals = [sum(trace["y"]) for trace in traces if trace["type"] == "bar"]
    assert totals == pytest.approx([100] * 6, abs=0.02)


def test_unlisted_names_get_different_colours():
    assert len(set(colours_of(["V1", "V2", "V4", "MT", "IT", "LIP", "ACC"]).values())) == 7
