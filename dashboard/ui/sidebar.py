"""The choices that pages share. Each page is offered those that change it."""

from typing import Any

import dash_mantine_components as dmc
from dash import html
from dash.development.base_component import Component

from dashboard.estimators.registry import DEFAULT_ESTIMATOR
from dashboard.findings.basis import Basis
from dashboard.jobs.computations.fitting import epochs_in
from dashboard.phrases import counted
from dashboard.population.inclusion import RULES, Thresholds, has_cluster_labels
from dashboard.ui import filters
from dashboard.ui.backend import Backend, Results, all_regions, default_regions
from dashboard.ui.estimator_form import estimator_controls
from dashboard.ui.ids import control_id
from dashboard.ui.parts import choice, link, menu, number_row
from dashboard.ui.view import SETTING_PREFIX, Query
from dashboard.workspace.store import DEMO

# Each slider's ends and step. The box beside it takes any number.
# A typed number is applied at once. Dash hears of it later, so as not to hold up the redraw.
_TYPING_MS = 300
_SLIDERS = {
    "min_r2": (0, 1, 0.01),
    "min_tau_ms": (0, 200, 1),
    "max_tau_ms": (100, 3000, 10),
    "max_latency_ms": (10, 1000, 10),
    "min_spikes": (0, 5000, 50),
    "max_p": (0, 0.2, 0.001),
    "trim_percent": (0, 25, 1),
}
_CLUSTERS = {"not-noise": "All but noise", "good": "Good only", "all": "All, even noise"}


def sidebar_controls(
    backend: Backend, results: Results, query: Query, basis: Basis
) -> list[Component]:
    view, keys = results.view, basis.keys
    if view.problem or any(fitting.estimator.is_costly for fitting in results.pending):
        keys |= {"estimator"}  # Until it is changed or has run, no page has anything to show.
    choices = {
        "data": [_dataset_choice(backend, results)],
        "regions": [_region_choice(results)],
        "where": filters.neuron_filter(results),
        "epoch": _epoch_choice(results),
        "trials": filters.trial_filter(results),
        "estimator": estimator_controls(results, query),
    }
    flagged, verdicts = view.thresholds.flagged, view.thresholds.verdicts
    thresholds = {
        **{name: [_threshold(name, limit)] for name, limit in _limits_shown(results).items()},
        "clusters": _cluster_choice(results),
        "flagged": [_switch("flagged", "Flagged fits", flagged, ("keep", "exclude"))],
        "verdicts": [_switch("verdicts", "Verdicts", verdicts, ("apply", "ignore"))],
    }
    above, below = (
        [control for key, own in part.items() if key in keys for control in own]
        for part in (choices, thresholds)
    )
    return [*above, *[html.H4("Thresholds")] * bool(below), *below]


def sidebar_defaults(results: Results, basis: Basis) -> dict[str, Any]:
    settings = results.view.estimator.settings().model_dump(mode="json")
    return {
        "data": [DEMO],
        "regions": [] if basis.every_region else list(default_regions(results.datasets)),
        "where": [],
        "epoch": "",
        "trials": [],
        "estimator": DEFAULT_ESTIMATOR,
        **{SETTING_PREFIX + name: value for name, value in settings.items()},
        **Thresholds().with_defaults(results.view.estimator.thresholds).model_dump(),
    }


def count_lines(results: Results, basis: Basis) -> tuple[str, list[Any]]:
    table, n_neurons = results.table, sum(len(item.neurons) for item in results.datasets)
    if "data" not in basis.keys:
        return "Simulated neurons", ["This page uses none of your data."]
    n_mapped = sum(len(item.maps.grids) for item in results.selection.maps)
    if n_mapped and (basis.of_maps or not n_neurons):
        return counted(n_mapped, "mapped cell"), []
    if not n_neurons or basis.of_maps:
        return "No mapped cells" if basis.of_maps else "No neurons", []
    if basis.n_used is None:
        n_kept = len(table) if table is not None and "where" in basis.keys else n_neurons
        return f"{counted(n_kept, 'neuron')} selected", []
    if table is None:
        return f"{counted(n_neurons, 'neuron')} to fit", []
    details: list[Any] = []
    if n_waiting := sum(len(fitting.dataset.neurons) for fitting in results.pending):
        details.append(f"{n_waiting:,} more are not fitted yet. ")
    n_overruled = int((table["included"] != table["auto_included"]).sum())
    if n_overruled and "verdicts" in basis.keys:
        details.append(f"Verdicts overrule the thresholds for {counted(n_overruled, 'neuron')}. ")
    n_fitted = sum(len(fitting.dataset.neurons) for fitting in results.finished)
    if n_elsewhere := n_fitted - len(table):
        others = "left out by label or region" if results.view.where else "in other regions"
        details += [f"{n_elsewhere:,} {others}. ", link("Show all", "", "regions=&where")]
    n_used = basis.n_used(table, results.view.thresholds)
    return f"{n_used:,} of {counted(len(table), 'neuron')} {basis.verb}", details


def _dataset_choice(backend: Backend, results: Results) -> Component:
    chosen = results.view.datasets
    datasets = {name: name for name in chosen}
    datasets |= {item.id: item.title for item in backend.workspace.datasets.readable()}
    return dmc.MultiSelect(
        id=control_id("data"),
        label="Datasets",
        value=list(chosen),
        data=[{"value": name, "label": title} for name, title in datasets.items()],
        placeholder="" if chosen else "Choose a dataset",
        size="xs",
    )


def _region_choice(results: Results) -> Component:
    return dmc.MultiSelect(
        id=control_id("regions"),
        label="Regions",
        value=list(results.regions),
        data=list(dict.fromkeys([*all_regions(results.datasets), *results.regions])),
        placeholder="All",
        clearable=True,
        size="xs",
    )


def _switch(key: str, title: str, value: str, values: tuple[str, ...]) -> Component:
    labels = {own: own.capitalize() for own in values}
    return html.Div([html.Span(title), choice(key, value, labels)], className="switch-row")


def _epoch_choice(results: Results) -> list[Component]:
    epoch = results.view.epoch
    names = list(dict.fromkeys([*epochs_in(results.datasets), *filter(None, [epoch])]))
    select = dmc.Select(
        id=control_id("epoch"),
        label="Time analysed",
        value=epoch,
        data=names,
        placeholder="All that was recorded",
        clearable=True,
        size="xs",
    )
    meanings = filters.epoch_meanings(results.datasets)
    hint = html.P(meanings, className="hint") if meanings else None
    return [html.Div([select, hint])] if names else []


def _cluster_choice(results: Results) -> list[Component]:
    if not any(has_cluster_labels(item.neurons) for item in results.datasets):
        return []
    return [menu("clusters", "Sorter's labels", results.view.thresholds.clusters, _CLUSTERS)]


def _limits_shown(results: Results) -> dict[str, float | None]:
    view = results.view
    names = [rule.threshold for rule in RULES if results.has(rule.column)]
    if "trim_percent" in view.estimator.thresholds or view.thresholds.trim_percent:
        names.append("trim_percent")
    return {name: getattr(view.thresholds, name) for name in names}


def _threshold(name: str, limit: float | None) -> Component:
    low, high, step = _SLIDERS[name]
    title = Thresholds.model_fields[name].title or name
    no_limit = high if name.startswith("max") else low
    shown = "" if limit is None else limit
    marked: dict[str, Any] = {"data-threshold": name}  # For assets/thresholds.js.
    return html.Div(
        [
            number_row(name, title, shown, step=step, placeholder="any", debounce=_TYPING_MS),
            dmc.Slider(
                id=control_id(name, "slider"),
                value=no_limit if limit is None else limit,
                min=low,
                max=high,
                step=step,
                updatemode="drag",
                size="xs",
                thumbSize=13,
                thumbLabel=f"Slider: {title}",
            ),
        ],
        className="threshold",
        **marked,
    )
