"""What a page is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from dash import Dash
from dash.development.base_component import Component
from pydantic import BaseModel

from dashboard.findings.basis import INCLUDED_FITS, Basis
from dashboard.ui.backend import Backend, Results
from dashboard.ui.live import Part
from dashboard.ui.view import Query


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
    parts: Mapping[str, Part] = field(default_factory=dict)
    """Those that are redrawn when the view changes, by name."""

    def grounds(self, backend: Backend, query: Query) -> tuple[Basis, Results]:
        """What the page rests on, with the results as it sees them."""
        results = backend.results(str(query))
        basis = self.basis(results, query)
        return basis, backend.results(str(query), True) if basis.every_region else results
