"""The pages of findings, in order, and where those of earlier releases have gone."""

from dashboard.findings import (
    anatomy,
    branching,
    circuits,
    coding,
    communication,
    compare,
    comparisons,
    control_options,
    controls,
    distributions,
    estimator_choice,
    estimators,
    hierarchy,
    planner,
    pooled,
    published,
)
from dashboard.findings.topic import Topic

MAIN_TOPICS = (
    Topic(
        "Hierarchy",
        (
            hierarchy.OVERVIEW,
            pooled.POOLED,
            comparisons.TESTS,
            published.PUBLISHED,
            anatomy.SUBDIVISIONS,
            anatomy.POSITION,
        ),
        pooled.PooledOptions,
        methods=(branching.BRANCHING,),
        describe=branching.describe,
        manual="pages.md#hierarchy",
    ),
    Topic(
        "Distributions",
        (distributions.HISTOGRAMS, distributions.AGAINST_LATENCY),
        manual="pages.md#distributions",
    ),
    compare.TOPIC,
    Topic(
        "Robustness",
        (
            controls.SWEEP,
            controls.FIRING,
            estimator_choice.CHOICE,
            estimators.TRUTH_SECTION,
        ),
        control_options.ControlOptions,
        control_options.MENUS,
        manual="pages.md#robustness",
    ),
)
MORE_TOPICS = (
    coding.TOPIC,
    communication.TOPIC,
    circuits.TOPIC,
    Topic("Planner", (planner.PLANNER,), control_options.ControlOptions, manual="pages.md#planner"),
)
TOPICS = (*MAIN_TOPICS, *MORE_TOPICS)
HOME = "/hierarchy"

MOVED_TABS = {"population": "pooled", "network": "pooled"}
"""The key that a tab had, and the key of the section that shows its content now."""
_MOVED_PAGES = {
    "/anatomy": ("subdivisions", "position"),
    "/controls": ("thresholds", "firing", "compare", "truth", "planner"),
}


def moved(path: str, tab: str | None) -> tuple[str, str | None]:
    """The page and tab that show what these once showed."""
    if old_tabs := _MOVED_PAGES.get(path):
        tab = tab if tab in old_tabs else old_tabs[0]
    tab = MOVED_TABS.get(tab or "", tab)
    if old_tabs:
        path = next(t.path for t in TOPICS if any(section.key == tab for section in t.sections))
    return path, tab
