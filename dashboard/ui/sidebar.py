"""The choices that apply to every page."""

from typing import Any, Literal, get_args, get_origin

import dash_mantine_components as dmc
from dash import html
from dash.development.base_component import Component
from pydantic.fields import FieldInfo

from dashboard.estimators.registry import DEFAULT_ESTIMATOR, ESTIMATORS
from dashboard.estimators.windows import AUTO, NO_EVENT
from dashboard.jobs.computations.fitting import epochs_in, trial_events_in
from dashboard.phrases import counted
from dashboard.population.inclusion import RULES, Thresholds, has_cluster_labels
from dashboard.ui.backend import Backend, Results, all_regions, default_regions
from dashboard.ui.ids import control_id, reset_id
from dashboard.ui.parts import choice, icon, link
from dashboard.ui.view import SETTING_PREFIX, Query
from dashboard.workspace.store import DEMO

# Each slider's ends and step. The box beside it takes any number.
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


def sidebar_controls(backend: Backend, results: Results, query: Query) -> list[Component]:
    view = results.view
    datasets = {name: name for name in view.datasets}
    datasets |= {item.id: item.title for item in backend.workspace.datasets.readable()}
    only_tables = bool(results.datasets) and not any(item.has_spikes for item in results.datasets)
    return [
        dmc.MultiSelect(
            id=control_id("data"),
            label="Datasets",
            value=list(view.datasets),
            data=[{"value": name, "label": title} for name, title in datasets.items()],
            placeholder="" if view.datasets else "Choose a dataset",
            size="xs",
        ),
        dmc.MultiSelect(
            id=control_id("regions"),
            label="Regions",
            value=list(results.regions),
            data=list(dict.fromkeys([*all_regions(results.datasets), *results.regions])),
            placeholder="All",
            clearable=True,
            size="xs",
        ),
        *_epoch_choice(results),
        dmc.Select(
            id=control_id("estimator"),
            label="Estimator",
            value=view.estimator.name,
            data=[{"value": name, "label": item.title} for name, item in ESTIMATORS.items()],
            allowDeselect=False,
            disabled=only_tables,
            maxDropdownHeight=300,
            size="xs",
        ),
        html.P("The fits are taken as given.", className="hint")
        if only_tables
        else _settings_form(results, query),
        html.H4("Thresholds"),
        *(_threshold(name, limit) for name, limit in _limits_shown(results).items()),
        *_cluster_choice(results),
        _switch(
            "flagged",
            "Flagged fits",
            view.thresholds.flagged,
            {"keep": "Keep", "exclude": "Exclude"},
        ),
        _switch(
            "verdicts", "Verdicts", view.thresholds.verdicts, {"apply": "Apply", "ignore": "Ignore"}
        ),
    ]


def sidebar_defaults(results: Results) -> dict[str, Any]:
    settings = results.view.estimator.settings().model_dump(mode="json")
    return {
        "data": [DEMO],
        "regions": list(default_regions(results.datasets)),
        "epoch": "",
        "estimator": DEFAULT_ESTIMATOR,
        **{SETTING_PREFIX + name: value for name, value in settings.items()},
        **Thresholds().with_defaults(results.view.estimator.thresholds).model_dump(),
    }


def count_lines(results: Results) -> tuple[str, list[Any]]:
    if results.table is None:
        n_neurons = sum(len(dataset.neurons) for dataset in results.datasets)
        return f"{counted(n_neurons, 'neuron')} to fit" if n_neurons else "No neurons", []
    details: list[Any] = []
    if n_waiting := sum(len(fitting.dataset.neurons) for fitting in results.pending):
        details.append(f"{n_waiting:,} more are not fitted yet. ")
    if n_overruled := int((results.table["included"] != results.table["auto_included"]).sum()):
        details.append(f"Verdicts overrule {n_overruled:,}. ")
    n_fitted = sum(len(fitting.dataset.neurons) for fitting in results.finished)
    if n_elsewhere := n_fitted - len(results.table):
        details += [f"{n_elsewhere:,} in other regions. ", link("Show all", "", "regions=")]
    return f"{results.n_included:,} of {counted(len(results.table), 'neuron')} included", details


def _switch(key: str, title: str, value: str, labels: dict[str, str]) -> Component:
    return html.Div([html.Span(title), choice(key, value, labels)], className="switch-row")


def _epoch_choice(results: Results) -> list[Component]:
    epoch = results.view.epoch
    names = list(dict.fromkeys([*epochs_in(results.datasets), *filter(None, [epoch])]))
    menu = dmc.Select(
        id=control_id("epoch"),
        label="Time analysed",
        value=epoch,
        data=names,
        placeholder="All that was recorded",
        clearable=True,
        size="xs",
    )
    return [menu] if names else []


def _cluster_choice(results: Results) -> list[Component]:
    menu = dmc.Select(
        id=control_id("clusters"),
        label="Sorter's labels",
        value=results.view.thresholds.clusters,
        data=[{"value": value, "label": label} for value, label in _CLUSTERS.items()],
        allowDeselect=False,
        size="xs",
    )
    return [menu] if any(has_cluster_labels(item.neurons) for item in results.datasets) else []


def _settings_form(results: Results, query: Query) -> Component:
    estimator, typed = results.view.estimator, query.prefixed(SETTING_PREFIX)

    def control(name: str, field: FieldInfo) -> Component:
        key, title, value = (
            SETTING_PREFIX + name,
            field.title or name,
            typed.get(name, field.default),
        )
        if name == "event":
            events = {AUTO: "The first, if any", NO_EVENT: "None: all the time"}
            events |= {
                own: own for own in (*trial_events_in(results.datasets), value) if own not in events
            }
            return _setting_menu(key, title, value, events)
        if name == "remove_response":
            events = {NO_EVENT: "Nothing", AUTO: "The first event, if any"}
            events |= {
                own: own for own in (*trial_events_in(results.datasets), value) if own not in events
            }
            return _setting_menu(key, title, value, events)
        if name == "response_by":
            columns = [own for d in results.datasets if d.has_spikes for own in d.timeline.trials]
            names = [own for own in columns if own != "session" and not own.endswith("_s")]
            labels = {own: own for own in (NO_EVENT, *names, value)}
            return _setting_menu(key, title, value, labels | {NO_EVENT: "All trials alike"})
        if get_origin(field.annotation) is Literal:
            return _setting_menu(
                key, title, value, {own: own for own in get_args(field.annotation)}
            )
        return _number_row(
            key,
            title,
            "" if value is None else value,
            allowDecimal=field.annotation is not int,
            placeholder="auto" if field.default is None else f"{field.default:g}",
            debounce=True,  # Each change refits, so wait for Enter or for the focus to leave.
        )

    controls = [control(*item) for item in estimator.settings.model_fields.items()]
    form = html.Details([html.Summary("Estimator settings"), *controls], open=bool(typed))
    return html.Div([html.P(estimator.summary, className="hint", id="estimator-summary"), form])


def _setting_menu(key: str, title: str, value: str, labels: dict[str, str]) -> Component:
    data: Any = [{"value": option, "label": label} for option, label in labels.items()]
    return dmc.Select(
        id=control_id(key), label=title, value=value, data=data, allowDeselect=False, size="xs"
    )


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
    return html.Div(
        [
            _number_row(name, title, "" if limit is None else limit, step=step, placeholder="any"),
            dmc.Slider(
                id=control_id(name, "slider"),
                value=no_limit if limit is None else limit,
                min=low,
                max=high,
                step=step,
                size="xs",
                thumbSize=13,
                thumbLabel=f"Slider: {title}",
            ),
        ],
        className="threshold",
    )


def _number_row(key: str, title: str, value: Any, **props: Any) -> Component:
    box: dict[str, Any] = {"aria-label": title, **props}
    reset: dict[str, Any] = {"aria-label": f"Reset: {title}"}
    return html.Div(
        [
            html.Span(title),
            dmc.ActionIcon(
                icon("reset"), id=reset_id(key), variant="subtle", size="sm", disabled=True, **reset
            ),
            dmc.NumberInput(id=control_id(key), value=value, hideControls=True, size="xs", **box),
        ],
        className="number-row",
    )
