"""A figure of the view in an address, drawn anew on white to be saved."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from dashboard.errors import UserError
from dashboard.figures.diagnostics import scatter_figure
from dashboard.figures.groups import MEASURES
from dashboard.figures.neuron import fit_figure
from dashboard.figures.theme import LIGHT, Theme, numbers_in
from dashboard.findings.basis import INCLUDED_FITS
from dashboard.findings.captions import ONE_NEURON, caption, chart_caption, neuron_caption
from dashboard.findings.pages import TOPICS
from dashboard.findings.section import Chart, PendingError, Scene
from dashboard.jobs.computations.base import Computation
from dashboard.jobs.computations.selection import no_neurons
from dashboard.jobs.computations.statistic import SlowStatistic, rows_for
from dashboard.ui.backend import Backend, Results
from dashboard.ui.pages.neurons.charts import DIAGNOSTICS, FIT, SCATTER, Neuron
from dashboard.ui.view import Query

_OF_SECTIONS = {
    f"{section.key}-{chart}": (topic, section, chart)
    for topic in TOPICS
    for section in topic.sections
    for chart in section.charts
}
_NOT_THERE = "This figure has nothing to save, or it is still being computed."


@dataclass(frozen=True)
class SavedChart:
    chart: Chart
    caption: str
    is_simulated: bool


def finished(
    backend: Backend, query: Query, every_region: bool = False
) -> tuple[Results, pd.DataFrame]:
    results = backend.results(str(query), every_region)
    if results.selection.maps and not results.datasets:
        raise UserError("This needs spikes or fits, and only maps are selected.")
    if results.table is None or results.pending:
        raise UserError("There is nothing to export until every selected dataset is fitted.")
    return results, results.table


def saved_chart(backend: Backend, name: str, query: Query, theme: Theme = LIGHT) -> SavedChart:
    return (_of_a_section if name in _OF_SECTIONS else _of_neurons)(backend, name, query, theme)


def _of_a_section(backend: Backend, name: str, query: Query, theme: Theme) -> SavedChart:
    def cached(work: SlowStatistic | Computation[Any]) -> Any:
        """As the page has it. Computing it here would bypass the queue and its limit on cores."""
        if (result := work.finished(backend.workspace.cache)) is None:
            raise PendingError(work.stage)
        return result

    topic, section, key = _OF_SECTIONS[name]
    results, table = (
        _with_maps(backend, query)
        if section.on_maps
        else finished(backend, query, section.every_region)
    )
    options = query.parse(topic.options)
    if key in MEASURES:  # The figure of a measure, whichever the view has chosen.
        options = options.model_copy(update={"measure": key})
    scene = Scene(
        table,
        results.view.thresholds,
        options,
        theme,
        lambda analysis, parameters, measure: rows_for(
            cached(SlowStatistic(analysis, results.selection, parameters)), measure
        ),
        results.finished,
        cached,
        backend.workspace.records,
        results.selection.where,
        maps=results.selection.maps,
    )
    drawn = section.drawn(scene) if results.n_included or not section.needs_included else None
    if drawn is None or key not in drawn.charts:
        raise UserError(_NOT_THERE)
    basis = topic.basis_of(section, scene.maps if topic.on_maps else results.datasets, options)
    words = caption(chart_caption(section, key, drawn), results.selection, table, basis, drawn.used)
    of_maps = any(item.manifest.simulated for item in scene.maps if section.on_maps)
    is_simulated = of_maps or (not basis.of_maps and bool(table["simulated"].any()))
    return SavedChart(drawn.charts[key], words, is_simulated)


def _with_maps(backend: Backend, query: Query) -> tuple[Results, pd.DataFrame]:
    if not (results := backend.results(str(query))).selection.maps:
        raise UserError(_NOT_THERE)
    return results, no_neurons() if results.table is None else results.table


def _of_neurons(backend: Backend, name: str, query: Query, theme: Theme) -> SavedChart:
    results, table = finished(backend, query)
    neuron = Neuron.find(results, query.one("neuron"))
    if name == SCATTER:
        numbers = table[["dataset", "session", "unit", "tau_ms", "r2", "included"]]
        chart, lead = Chart(scatter_figure(table, None, theme), numbers), ["Tau against R²."]
    elif neuron and name == FIT:
        figure, lead = fit_figure(neuron.row, neuron.curves, theme), neuron_caption(neuron.row)
        chart = Chart(figure, numbers_in(figure).rename(columns={"x": "lag_ms"}))
    elif neuron and name == DIAGNOSTICS:
        figure, lead = neuron.diagnostics(table, theme), neuron_caption(neuron.row)
        chart = Chart(figure, numbers_in(figure))
    else:
        raise UserError(_NOT_THERE)
    basis = INCLUDED_FITS if name == SCATTER else ONE_NEURON
    words = caption(lead, results.selection, table, basis)
    return SavedChart(chart, words, bool(table["simulated"].any()))
