"""What is done before the first request, so that no first click stalls."""

import numpy as np
from filelock import FileLock
from plotly.io.json import to_json_plotly

from dashboard.findings.pages import TOPICS
from dashboard.imports import PACKAGES, import_ahead
from dashboard.jobs.computations.fitting import Fitting
from dashboard.jobs.queue import queue_of
from dashboard.population.bimodality import FEWEST_NEURONS, assess_bimodality
from dashboard.ui.view import Query, view_of
from dashboard.workspace.store import DEMO
from dashboard.workspace.workspace import Workspace


def prepare(workspace: Workspace) -> None:
    """Fit the demo and load the compiled kernels. Call it before any thread is started."""
    import_ahead(*PACKAGES)
    to_json_plotly({"x": np.zeros(1)})  # Dash's first answer makes Plotly import its encoders.
    view = view_of(Query(""))
    assert view.settings is not None
    # Of server processes that start together, one does the work and the others find it done.
    with FileLock(workspace.home / "jobs" / "prepare.lock"):
        view.estimator.warm_up(view.settings)
        assess_bimodality(np.arange(1.0, FEWEST_NEURONS + 1))
        for method in (method for topic in TOPICS for method in topic.methods):
            if method.warm_up:
                method.warm_up()
        workspace.sweep()
        queue_of(workspace).sweep()
        demo = workspace.datasets.get(DEMO)
        Fitting(demo, view.estimator, view.settings).run(workspace.cache, executor=None)
