"""Redraws the parts of a page that follow the view. assets/live.js asks, and shows the answer.

It is a plain route because Dash's renderer takes longer over a callback than the figures do.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from dash._callback_context import context_value
from dash._utils import AttributeDict
from flask import Blueprint, Response, request
from plotly.io.json import to_json_plotly
from pydantic import BaseModel

from dashboard.figures.theme import Figure, Theme, enlarged, theme_of
from dashboard.ui.backend import Backend
from dashboard.ui.routes import script_routes
from dashboard.ui.view import FIGURE, PRESENT, Query
from dashboard.workspace.faults import explained


class Viewer(BaseModel):
    query: str
    colour_scheme: str | None = None

    @property
    def theme(self) -> Theme:
        return theme_of(self.colour_scheme)

    def for_the_room(self, figure: Figure) -> Figure:
        is_plain = {Query(self.query).one(key) for key in (PRESENT, FIGURE)} == {None}
        return figure if is_plain else enlarged(figure)


class Asked(Viewer):
    path: str = ""
    parts: list[str]
    awaited: str | None = None
    """What the store holds that the page names in `data-awaited`."""


@dataclass
class Answer:
    """Each is by id. Whatever Dash draws is changed with its `set_props`, as in a callback."""

    texts: dict[str, str] = field(default_factory=dict)
    attributes: dict[str, dict[str, str | bool]] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    fitted: str | None = None
    """The signature of the results."""
    trouble: str = ""


Part = Callable[[Backend, Asked, Answer], None]
"""A page names its own in `data-live`."""


def live_routes(backend: Backend, parts: Mapping[str, Part]) -> Blueprint:
    routes = script_routes("live")

    @routes.post("")
    def draw() -> Response:
        asked, answer = Asked.model_validate_json(request.get_data()), Answer()
        with _collecting_props() as props:
            for name in filter(parts.__contains__, asked.parts):
                try:
                    parts[name](backend, asked, answer)
                except Exception as error:  # The other parts can still be shown.
                    answer.trouble = explained(error)
        return as_json(vars(answer) | {"props": props})

    return routes


def as_json(value: Any) -> Response:
    """It may hold figures and Dash components."""
    return Response(to_json_plotly(value), mimetype="application/json")


@contextmanager
def _collecting_props() -> Iterator[dict[str, Any]]:
    props: dict[str, Any] = {}
    token = context_value.set(AttributeDict(updated_props=props))
    try:
        yield props
    finally:
        context_value.reset(token)
