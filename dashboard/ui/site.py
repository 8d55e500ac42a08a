"""Which page an address means, and the links between the pages."""

from collections.abc import Sequence
from urllib.parse import urlencode

from dash import html
from dash.development.base_component import Component

from dashboard.findings.pages import HOME, moved
from dashboard.ui.backend import Backend, Results
from dashboard.ui.page import Page
from dashboard.ui.parts import link, notice
from dashboard.ui.view import Query
from dashboard.workspace.store import DEMO

_MISSING = Page("", "", lambda *_: notice("No such page", "Choose one above."))


def current_address(backend: Backend, path: str, query: Query) -> tuple[str, Query]:
    """Where an address leads today. The bare root opens the dataset that was added last."""
    path = path.rstrip("/")
    if not path and not str(query):
        added = [item for item in backend.workspace.datasets.readable() if item.id != DEMO]
        if newest := max(added, key=lambda item: item.manifest.created, default=None):
            return "/circuits" if newest.has_maps else HOME, Query(urlencode({"data": newest.id}))
    path, tab = moved(path or HOME, query.one("tab"))
    if tab != query.one("tab"):
        query = Query(f"{query.without('tab')}&{urlencode({'tab': tab})}")
    return path, query


def page_at(pages: Sequence[Page], path: str | None) -> Page:
    return next((page for page in pages if page.path == path), _MISSING)


def navigation(pages: Sequence[Page], current: Page, results: Results) -> list[Component]:
    def to(page: Page) -> Component:
        return link(page.title, page.path, "tab", className="current" * (page is current))

    offered = [page for page in pages if page is current or page.is_offered(results)]
    title = f"More: {current.title}" if current.under_more else "More"
    more = html.Details(
        [html.Summary(title), html.Div([to(page) for page in offered if page.under_more])]
    )
    return [*(to(page) for page in offered if not page.under_more), more]
