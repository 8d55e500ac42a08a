"""The controls above a section."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import dash_mantine_components as dmc
from dash.development.base_component import Component

from dashboard.findings.controls import THRESHOLD_TITLES
from dashboard.findings.section import Options
from dashboard.population.labels import NO_LABEL, label_names
from dashboard.ui.ids import control_id
from dashboard.ui.parts import choice
from dashboard.workspace.dataset import Dataset

_SWITCHES = {
    "measure": {"tau_ms": "Timescale", "latency_ms": "Latency"},
    "scale": {"log": "Log", "linear": "Linear"},
}
_MENUS = {
    "statistic": ("Show", {"mean": "mean", "median": "median"}),
    "interval": ("Interval over", {"neurons": "neurons", "subjects": "subjects"}),
    "overlay": ("Overlay", {"none": "nothing", "neurons": "neurons", "published": "published"}),
    "sweep": ("Threshold", THRESHOLD_TITLES),
    "mapped": (
        "Neurons",
        {"cortex": "of known granularity, if any", "all": "all with coordinates"},
    ),
}


def option_controls(
    names: Sequence[str], options: Options, datasets: Sequence[Dataset]
) -> list[Component]:
    labels = [name for dataset in datasets for name in _labels_in(dataset)]
    menus = {
        "group": ("Group by", {name: name for name in (*labels, options.group)}),
        "colour": ("Colour by", {name: name for name in (*labels, options.colour, NO_LABEL)}),
        **_MENUS,
    }
    return [
        choice(name, getattr(options, name), _SWITCHES[name])
        if name in _SWITCHES
        else _menu(name, getattr(options, name), *menus[name])
        for name in names
    ]


@lru_cache(maxsize=64)
def _labels_in(dataset: Dataset) -> list[str]:
    return label_names(dataset.neurons)


def _menu(key: str, value: str, title: str, choices: dict[str, str]) -> Component:
    dropdown: Any = {"width": "max-content", "position": "bottom-start"}
    return dmc.Select(
        id=control_id(key),
        label=title,
        value=value,
        data=[{"value": option, "label": text} for option, text in choices.items()],
        allowDeselect=False,
        comboboxProps=dropdown,
        size="xs",
        w=44 + 7 * min(max(map(len, choices.values()), default=8), 26 if key in _MENUS else 11),
    )
