"""Puts the application together."""

import dash
import numpy as np
from dash import Dash
from flask import Blueprint, Flask

from dashboard.bundled import ASSETS, DATA
from dashboard.findings.pages import TOPICS
from dashboard.population.bimodality import FEWEST_NEURONS, assess_bimodality
from dashboard.population.linear_models import false_discovery_rates
from dashboard.ui import export_menu, fit_status, saved_views, shell
from dashboard.ui.backend import Backend
from dashboard.ui.export_routes import export_routes
from dashboard.ui.pages import data, neurons
from dashboard.ui.pages.neurons.review_routes import review_routes
from dashboard.ui.pages.sections import sections_page
from dashboard.ui.upload_routes import upload_routes
from dashboard.ui.view import Query, view_of
from dashboard.workspace.fitting import Fitting
from dashboard.workspace.store import DEMO
from dashboard.workspace.workspace import Workspace

PAGES = (data.PAGE, neurons.PAGE, *map(sections_page, TOPICS))

_REACT_VERSION = "19.2.4"  # Mantine draws nothing under Dash's default.


def create_server(workspace: Workspace | None = None) -> Flask:
    """The dashboard as a WSGI application."""
    workspace = workspace or Workspace()
    workspace.sweep()
    _prepare_first_screen(workspace)
    backend = Backend(workspace)

    dash._dash_renderer._set_react_version(_REACT_VERSION)
    server = Flask(__name__)
    for routes in (upload_routes, review_routes, export_routes):
        server.register_blueprint(routes(backend))
    server.register_blueprint(Blueprint("examples", __name__, DATA / "examples", "/examples"))
    app = Dash(
        __name__,
        server=server,  # type: ignore[arg-type]
        assets_folder=str(ASSETS),
        index_string=(ASSETS / "index.html").read_text(encoding="utf-8"),
        title="Tauscope",
        update_title=None,
        suppress_callback_exceptions=True,
        add_log_handler=False,
    )
    app.layout = shell.layout()
    shell.register(app, backend, PAGES)
    for part in (fit_status, saved_views, export_menu):
        part.register(app, backend)
    for page in PAGES:
        page.register(app, backend)
    return server


def _prepare_first_screen(workspace: Workspace) -> None:
    """Fit the demo and load the compiled kernels, so that no first click stalls."""
    view, demo = view_of(Query("")), workspace.datasets.get(DEMO)
    assert view.settings is not None
    Fitting(demo, view.estimator, view.settings).run(workspace.cache, executor=None)
    view.estimator.warm_up(view.settings)
    assess_bimodality(np.arange(1.0, FEWEST_NEURONS + 1))
    false_discovery_rates([1.0])
