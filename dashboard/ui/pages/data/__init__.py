"""The Data page: add, choose, describe and delete datasets."""

from dash import Dash, html
from dash.development.base_component import Component
from pydantic import BaseModel

from dashboard.ui.backend import Backend
from dashboard.ui.page import Page
from dashboard.ui.pages.data import dataset_list, dropzone, preview
from dashboard.ui.view import Query


class Options(BaseModel):
    upload: str | None = None


def _layout(backend: Backend, query: Query) -> Component:
    if upload_id := query.parse(Options).upload:
        return preview.layout(backend, upload_id)
    return html.Div([dropzone.layout(), dataset_list.layout(backend, query)])


def _register(app: Dash, backend: Backend) -> None:
    preview.register(app, backend)
    dataset_list.register(app, backend)


PAGE = Page("/data", "Data", Options, _layout, _register)
