"""The pages of findings, in order."""

from dashboard.findings import (
    anatomy,
    branching,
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
)
from dashboard.findings.topic import Topic

TOPICS = (
    Topic(
        "Hierarchy",
        (
            hierarchy.OVERVIEW,
            pooled.POOLED,
            comparisons.TESTS,
            hierarchy.PUBLISHED,
        ),
        pooled.PooledOptions,
        methods=(branching.BRANCHING,),
        describe=branching.describe,
    ),
    Topic("Distributions", (distributions.HISTOGRAMS, distributions.AGAINST_LATENCY)),
    compare.TOPIC,
    Topic(
        "Controls",
        (
            controls.SWEEP,
            controls.FIRING,
            estimator_choice.CHOICE,
            estimators.TRUTH_SECTION,
            planner.PLANNER,
        ),
        control_options.ControlOptions,
        control_options.MENUS,
    ),
    Topic("Anatomy", (anatomy.SUBDIVISIONS, anatomy.POSITION)),
    coding.TOPIC,
    communication.TOPIC,
)
