"""The controls above a section."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, get_args, get_origin

import dash_mantine_components as dmc
from dash.development.base_component import Component

from dashboard.figures.groups import MEASURES
from dashboard.findings.section import Options
from dashboard.findings.topic import Topic
from dashboard.population.labels import NO_LABEL, label_names
from dashboard.ui.backend import Results
from dashboard.ui.ids import control_id
from dashboard.ui.parts import choice
from dashboard.ui.view import holds_many
from dashboard.workspace.dataset import Dataset

_SCALES = {"log": "Log", "linear": "Linear"}
_MENUS = {
    "statistic": ("Show", {"mean": "mean", "median": "median"}),
    "interval": ("Interval over", {"neurons": "neurons", "subjects": "subjects"}),
    "overlay": ("Overlay", {"none": "nothing", "neurons": "neurons", "published": "published too"}),
    "mapped": (
        "Neurons",
        {"cortex": "cortical only, if known", "all": "all with coordinates"},
    ),
}


def option_controls(
    topic: Topic, names: Sequence[str], options: Options, results: Results
) -> list[Component]:
    datasets = results.selection.maps if topic.on_maps else results.datasets
    measures = {
        name: title.capitalize()
        for name, title in MEASURES.items()
        if name == options.measure or results.has(name)
    }
    switches = {"scale": _SCALES} | ({"measure": measures} if len(measures) <= 2 else {})
    labels = [name for dataset in datasets for name in _labels_in(dataset)]
    menus = {
        "group": ("Group by", {name: name for name in (*labels, options.group)}),
        "colour": ("Colour by", {name: name for name in (*labels, options.colour, NO_LABEL)}),
        "measure": ("Measure", measures),
        **_MENUS,
    }

    def control(name: str) -> Component:
        value, field = getattr(options, name), topic.options.model_fields[name]
        title = field.title or name
        if name in switches:
            return choice(name, value, switches[name])
        if name in menus:
            # A page's own menus may list the groups.
            widget = "redraws" if name == "group" and topic.menus else "input"
            return _menu(name, value, *menus[name], widget=widget)
        if name in topic.menus:
            choices = topic.menus[name](datasets, options)
            if holds_many(topic.options, name):
                return _multiple_menu(name, value, title, choices)
            shown = value if value in choices else next(iter(choices), None)
            return _menu(name, shown, title, choices, widget="redraws")
        if get_origin(field.annotation) is Literal:
            choices = {text: text.replace("_", " ") for text in get_args(field.annotation)}
            return _menu(name, value, title, choices)
        if field.annotation == str | None:
            return dmc.TextInput(
                id=control_id(name), label=title, value=value or "", debounce=True, size="xs", w=300
            )
        return dmc.NumberInput(
            id=control_id(name),
            label=title,
            value=value,
            allowDecimal=field.annotation is not int,
            hideControls=True,
            debounce=True,
            size="xs",
            w=max(72, 14 + 6 * len(title)),
        )

    return [
        control(name)
        for name in names
        if _applies(topic, name, options)
        and (name != "measure" or len(measures) > 1)
        and (name not in topic.menus or topic.menus[name](datasets, options))
    ]


def _applies(topic: Topic, name: str, options: Options) -> bool:
    """A field whose schema says that it `needs` another is hidden while that has its default."""
    fields = topic.options.model_fields
    extra: Any = fields[name].json_schema_extra or {}
    return (
        "needs" not in extra or getattr(options, extra["needs"]) != fields[extra["needs"]].default
    )


@lru_cache(maxsize=64)
def _labels_in(dataset: Dataset) -> list[str]:
    return label_names(dataset.neurons)


def _multiple_menu(
    key: str, values: Sequence[str] | None, title: str, choices: Mapping[str, str]
) -> Component:
    """Until the user has chosen, it holds the first choice."""
    dropdown: Any = {"width": "max-content", "position": "bottom-start"}
    return dmc.MultiSelect(
        id=control_id(key),
        label=title,
        value=list(choices)[:1] if values is None else [v for v in values if v in choices],
        data=[{"value": option, "label": text} for option, text in choices.items()],
        comboboxProps=dropdown,
        size="xs",
        miw=170,
    )


def _menu(
    key: str, value: str | None, title: str, choices: Mapping[str, str], widget: str = "input"
) -> Component:
    dropdown: Any = {"width": "max-content", "position": "bottom-start"}
    longest = min(
        max(map(len, choices.values()), default=8), 9 if key in ("group", "colour") else 26
    )
    return dmc.Select(
        id=control_id(key, widget),
        label=title,
        value=value,
        data=[{"value": option, "label": text} for option, text in choices.items()],
        allowDeselect=False,
        comboboxProps=dropdown,
        size="xs",
        w=max(48 + 7 * longest, 6 * len(title)),
    )
