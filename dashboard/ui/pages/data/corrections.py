"""The form that corrects how an upload is read, and the questions that stop an import."""

from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
from dash import dcc, html
from dash.development.base_component import Component
from pydantic import ValidationError

from dashboard.phrases import without_flags
from dashboard.readers.options import COLUMN, ReadOptions
from dashboard.readers.reading import Decision, Findings
from dashboard.readers.repairs.time_units import UNIT_NAMES

DRAWN = "import-drawn"
"""What the form was drawn from. A field that differs from it is the user's correction."""

_LIKELY, _START_OVER = "likely", "start-over"
_TEXT_FIELDS = {
    "species": "Species",
    "subject": "Subject",
    "area": "Area",
    "encoding": "Text encoding",
}
_NUMBER_FIELDS = {"sampling_rate_hz": "Sampling rate (Hz)", "gap_s": "Shortest gap (s)"}
_WINDOWS = {
    "flash_ms": "Flash at (ms)",
    "direct_ms": "Direct window (ms)",
    "synaptic_ms": "Synaptic window (ms)",
}
_MAIN_COLUMNS = ("time", "unit", "tau", "r2")
_RARE_FIELDS = ("encoding", "gap_s", "gaps")
# Choosing one of these anew makes the answers after it meaningless.
_DEPENDENCE = ("format", "variable", "layout", "columns")


def field_id(key: Any) -> dict[str, Any]:
    return {"read_option": key}


def shortcut_id(name: Any) -> dict[str, Any]:
    return {"read_shortcut": name}


def form(options: ReadOptions, findings: Findings) -> list[Component]:
    decisions = _with_time_unit(findings, options)
    values: dict[str, Any] = {key: decision.value for key, decision in decisions.items()}
    numbers = (
        {key: _WINDOWS[key] for key in findings.windows} if _are_maps(findings) else _NUMBER_FIELDS
    )
    values |= {key: options.answer(key) for key in (*numbers, *_TEXT_FIELDS)}

    def shared(key: str, title: str) -> dict[str, Any]:
        return {"id": field_id(key), "label": title, "size": "xs"}

    typed: dict[str, Any] = {"placeholder": "As in the files", "debounce": True}
    fields: dict[str, Component] = {
        key: dmc.Select(
            **shared(key, decision.title),
            value=decision.value,
            data=[{"value": value, "label": text} for value, text in decision.choices.items()],
            placeholder="(none)" if key.startswith(COLUMN) else "Choose",
            allowDeselect=False,
        )
        for key, decision in decisions.items()
    }
    for key, title in numbers.items():
        usual = {"placeholder": f"{findings.windows[key] or 0:g}"} if key in _WINDOWS else {}
        fields[key] = dmc.NumberInput(
            **shared(key, title), value=values[key] or "", min=1, hideControls=True, **typed | usual
        )
    for key, title in _TEXT_FIELDS.items():
        fields[key] = dmc.TextInput(**shared(key, title), value=values[key] or "", **typed)

    unused_columns = [
        key
        for key in fields
        if key.startswith(COLUMN)
        and key.removeprefix(COLUMN) not in _MAIN_COLUMNS
        and not values[key]
    ]
    rare = [key for key in fields if key in (*_RARE_FIELDS, *unused_columns)]
    start_over = dmc.Button(
        "Undo my corrections",
        id=shortcut_id(_START_OVER),
        variant="subtle",
        size="compact-xs",
        disabled=options == ReadOptions(),
    )
    drawn = {"options": options.model_dump(), "values": values, "likely": findings.likely}
    return [
        *(field for key, field in fields.items() if key not in rare),
        html.Details(
            [html.Summary("More"), *(fields[key] for key in rare)],
            open=any(map(options.answer, rare)),
        ),
        start_over,
        dcc.Store(DRAWN, data=drawn),
    ]


def question(findings: Findings) -> Component:
    decisions = _with_time_unit(findings, ReadOptions())
    answers = [
        f"{decisions[key].title.lower()}: {decisions[key].choices.get(value, value)}"
        for key, value in findings.likely.items()
        if key in decisions
    ]
    text = without_flags(findings.problem)
    content: list[Any] = [html.P(text)]
    if answers:
        content.append(
            dmc.Button(f"Use {', '.join(answers)}", id=shortcut_id(_LIKELY), size="xs", mt="sm")
        )
    is_question = bool(answers) or text != findings.problem
    return dmc.Alert(
        content,
        title="One question first" if is_question else "Not imported",
        color="yellow" if is_question else "red",
    )


def corrected(
    drawn: dict[str, Any], fields: list[dict[str, Any]], shortcuts: list[dict[str, Any]]
) -> ReadOptions | None:
    """The options after the user's corrections; None if there are none."""
    clicked = {item["id"]["read_shortcut"] for item in shortcuts if item.get("value")}
    if _START_OVER in clicked:
        return ReadOptions()
    answers = {field["id"]["read_option"]: field.get("value") or None for field in fields}
    answers = {key: value for key, value in answers.items() if value != drawn["values"].get(key)}
    answers |= drawn["likely"] if _LIKELY in clicked else {}
    kept = dict(drawn["options"])
    for index, key in enumerate(_DEPENDENCE):
        for later in _DEPENDENCE[index + 1 :] if key in answers else ():
            kept.pop(later, None)
    with suppress(ValidationError):
        return ReadOptions(**kept).with_answers(answers) if answers else None
    return None


def _are_maps(findings: Findings) -> bool:
    return findings.are_maps or bool(findings.windows)


def _with_time_unit(findings: Findings, options: ReadOptions) -> dict[str, Decision]:
    """For spikes the time unit is always offered, even if reading stopped before it came up."""
    if _are_maps(findings):
        return findings.decisions
    choices = {str(unit): name for unit, name in UNIT_NAMES.items()}
    fallback = Decision(title="Time unit", choices=choices, value=options.time_unit)
    return {**findings.decisions, "time_unit": findings.decisions.get("time_unit", fallback)}
