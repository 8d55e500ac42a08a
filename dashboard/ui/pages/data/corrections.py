"""The form that corrects how an upload is read."""

from typing import Any

import dash_mantine_components as dmc
from dash.development.base_component import Component

from dashboard.readers.options import ReadOptions
from dashboard.readers.time_units import UNIT_NAMES


def field_id(option: Any) -> dict[str, Any]:
    return {"read_option": option}


def form(options: ReadOptions) -> list[Component]:
    def field(option: str, label: str) -> dict[str, Any]:
        value = getattr(options, option)
        return {"id": field_id(option), "label": label, "value": value or "", "size": "xs"}

    as_in_file: dict[str, Any] = {"placeholder": "As in the files", "debounce": True}
    return [
        dmc.Select(
            **field("time_unit", "Time unit") | {"value": options.time_unit},
            data=[{"value": unit, "label": name} for unit, name in UNIT_NAMES.items()],
            placeholder="As in the files",
        ),
        dmc.NumberInput(
            **field("sampling_rate_hz", "Sampling rate (Hz)"),
            min=1,
            hideControls=True,
            **as_in_file,
        ),
        dmc.TextInput(**field("species", "Species"), **as_in_file),
        dmc.TextInput(**field("area", "Area"), **as_in_file),
    ]


def applied(options: ReadOptions, fields: list[dict[str, Any]]) -> ReadOptions:
    values = {field["id"]["read_option"]: field.get("value") or None for field in fields}
    return ReadOptions(**options.model_dump() | values)
