"""Whether timescales follow subdivisions, granularity or position."""

from dataclasses import replace

import pandas as pd

from dashboard.figures.anatomy import MOST_MAPS, position_maps
from dashboard.figures.hierarchy import HierarchyFigures
from dashboard.findings.comparisons import pairwise_finding
from dashboard.findings.hierarchy import check_drawable, readable
from dashboard.findings.section import Chart, Drawn, Finding, Scene, Section, attempt
from dashboard.findings.wording import differs, f_test, percent
from dashboard.phrases import counted
from dashboard.population import anatomy
from dashboard.population.groups import Groups, NoAnalysisError
from dashboard.population.hierarchy import summarise
from dashboard.population.labels import NO_LABEL

_MOST_SUBJECTS_WORDED = 4


def _subdivisions(scene: Scene) -> Drawn:
    areas = anatomy.subdivisions(scene.table)
    labels = {"group": areas.group, "colour": areas.colour}
    scene = replace(scene, table=areas.table, options=scene.options.model_copy(update=labels))
    check_drawable(scene)
    figures, charts = HierarchyFigures(scene.groups, scene.theme, regions=""), {}
    for column in scene.measures:
        summary = summarise(scene.groups, column, "mean")
        charts[column] = Chart(
            figures.typical_values(summary, column, "mean"), readable(summary, scene, "mean")
        )
    coarse = Groups(areas.table, areas.colour, NO_LABEL)
    finders = (_nested, lambda s: pairwise_finding(coarse, s.options.measure))
    return Drawn([attempt(find, scene) for find in finders], charts)


def _nested(scene: Scene) -> Finding:
    groups = scene.groups
    table = anatomy.nested_comparison(groups, scene.options.measure)
    parts = [
        f"{differs(test.p)} by {'area' if test.term == 'area' else groups.colour}"
        f"{f' beyond {groups.colour}' * (test.term == 'area' and len(table) > 1)} "
        f"({percent(test.eta2)} of the variance, {f_test(test)})"
        for test in table.itertuples()
    ]
    return Finding(
        f"{scene.quantity.capitalize()} {', and '.join(parts)}. Nested models, "
        f"{table['n'][0]:,} of {counted(len(groups.table), 'neuron')}.",
        table,
    )


def _position(scene: Scene) -> Drawn:
    measure = scene.options.measure
    placed = anatomy.placed_neurons(scene.table, measure, scene.options.mapped == "cortex")
    chart = Chart(
        position_maps(scene.table, placed, measure, scene.theme),
        placed.rename(columns={"value": measure}),
    )
    try:
        tests = anatomy.gradients(placed)
    except NoAnalysisError as reason:
        return Drawn([Finding(str(reason), tone="absent")], {"maps": chart})
    subjects = [own for _, own in tests.groupby("subject")]
    findings = [_gradient(scene, own) for own in subjects[:_MOST_SUBJECTS_WORDED]]
    if len(subjects) > _MOST_SUBJECTS_WORDED:
        findings.append(
            Finding(
                f"The table has all {len(subjects)} subjects; at most {MOST_MAPS} are mapped.",
                tests,
            )
        )
    return Drawn(findings, {"maps": chart})


def _gradient(scene: Scene, tests: pd.DataFrame) -> Finding:
    terms = "; ".join(f"{test.term}: {f_test(test)}" for test in tests.itertuples())
    first = tests.iloc[0]
    return Finding(
        f"In subject {first['subject']}, position explains {percent(tests['eta2'].sum())} of the "
        f"variance in {scene.quantity} ({terms}; n = {first['n']:,}).",
        tests,
    )


SUBDIVISIONS = Section(
    "subdivisions",
    "Subdivisions",
    _subdivisions,
    ("measure",),
    {
        "tau_ms": ("Timescale by area", "Means with 95% intervals. Click for neurons."),
        "latency_ms": (
            "Latency by area",
            "Colour is the area's granularity if known, else its region.",
        ),
    },
    every_region=True,
)
POSITION = Section(
    "position",
    "Position",
    _position,
    ("measure", "mapped"),
    {
        "maps": (
            "Where the neurons are",
            "A dot is the neurons at one place, larger for more. Coordinates are as in the data.",
        )
    },
    every_region=True,
)
