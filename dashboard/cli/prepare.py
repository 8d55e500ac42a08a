"""`tauscope prepare`."""

from dashboard.cli.option_groups import Estimating, Files, Grouping, Limits

_NEURONS_TRIED = range(3)


def prepare() -> None:
    """Make and analyse the demo and compile the kernels, so that the first start is quick."""
    from dashboard.cli.scene import opened_scene
    from dashboard.cli.terminal import say
    from dashboard.estimators.registry import ESTIMATORS
    from dashboard.findings.report import render_report
    from dashboard.jobs.computations.fitting import Fitting
    from dashboard.workspace.store import DEMO
    from dashboard.workspace.workspace import Workspace

    workspace = Workspace()
    demo = workspace.datasets.get(DEMO)
    trains = demo.spikes.part(_NEURONS_TRIED).load()
    for estimator in ESTIMATORS.values():
        say(f"Compiling {estimator.name}.")
        settings = estimator.settings()
        windows = Fitting(demo, estimator, settings).cut.windows[: len(trains)]
        estimator.fit(trains, windows, settings)
        estimator.curves(trains[0], windows[0], settings)
        if estimator.interval:
            estimator.interval(trains[0], windows[0], settings)
    say("Analysing the demo for every page. This takes a few minutes.")
    # A report draws every page, so it reaches the kernels and the results that they need.
    with opened_scene([DEMO], Files(), Estimating(), Limits(), Grouping()) as (scene, selection):
        render_report(scene, selection, command="")
    say(f"Prepared {workspace.home}.")
