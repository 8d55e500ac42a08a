"""What a page is made of."""

from collections.abc import Callable
from dataclasses import dataclass

from dash import Dash, Input
from dash.development.base_component import Component
from pydantic import BaseModel

from dashboard.figures.theme import DARK, LIGHT, Figure, Theme, enlarged
from dashboard.findings.basis import INCLUDED_FITS, Basis
from dashboard.ui.backend import Backend, Results
from dashboard.ui.ids import Shell
from dashboard.ui.view import FIGURE, PRESENT, Query


@dataclass(frozen=True)
class Page:
    path: str
    title: str
    layout: Callable[[Backend, Query], Component]
    options: type[BaseModel] | None = None
    """The page's own part of the URL."""
    register: Callable[[Dash, Backend], None] = lambda *_: None
    manual: str = "pages.md"
    """Its part of `docs/`."""
    basis: Callable[[Results, Query], Basis] = lambda *_: INCLUDED_FITS
    is_offered: Callable[[Results], bool] = lambda _: True
    under_more: bool = False

    def grounds(self, backend: Backend, query: Query) -> tuple[Basis, Results]:
        """What the page rests on, with the results as it sees them."""
        results = backend.results(str(query))
        basis = self.basis(results, query)
        return basis, backend.results(str(query), True) if basis.every_region else results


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
    return (
        figure
        if {Query(query).one(key) for key in (PRESENT, FIGURE)} == {None}
        else enlarged(figure)
    )
