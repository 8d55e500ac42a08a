"""What a page is made of."""

from collections.abc import Callable
from dataclasses import dataclass

from dash import Dash, Input
from dash.development.base_component import Component
from pydantic import BaseModel

from dashboard.figures.theme import DARK, LIGHT, Figure, Theme, enlarged
from dashboard.ui.backend import Backend
from dashboard.ui.ids import Shell
from dashboard.ui.view import PRESENT, Query


@dataclass(frozen=True)
class Page:
    path: str
    title: str
    options: type[BaseModel]
    """The page's own part of the URL."""
    layout: Callable[[Backend, Query], Component]
    register: Callable[[Dash, Backend], None]


VIEW_INPUTS = (
    Input(Shell.QUERY, "data"),
    Input(Shell.THEME, "computedColorScheme"),
    Input(Shell.FITTED, "data"),
    Input(Shell.VERDICTS, "data"),
)
"""All that makes a page's figures change."""


def theme_of(colour_scheme: str | None) -> Theme:
    return DARK if colour_scheme == "dark" else LIGHT


def for_the_room(figure: Figure, query: str) -> Figure:
    return enlarged(figure) if Query(query).one(PRESENT) is not None else figure
