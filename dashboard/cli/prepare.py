"""`tauscope prepare`."""


def prepare() -> None:
    """Make and fit the demo and compile every estimator, so that the first start is quick."""
    from dashboard.cli.terminal import say
    from dashboard.estimators.registry import ESTIMATORS
    from dashboard.ui import preparation
    from dashboard.workspace.workspace import Workspace

    workspace = Workspace()
    preparation.prepare(workspace)
    for estimator in ESTIMATORS.values():
        estimator.warm_up(estimator.settings())
    say(f"Prepared {workspace.home}.")
