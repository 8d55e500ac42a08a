"""Whether timescales follow subdivisions, granularity or position."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import pandas as pd

from dashboard.figures.anatomy import MOST_MAPS, position_maps
from dashboard.figures.hierarchy import HierarchyFigures
from dashboard.findings.basis import INCLUDED_FITS, Basis
from dashboard.findings.comparisons import pairwise_finding
from dashboard.findings.hierarchy import (
    check_drawable,
    measure_charts,
    measures_drawn,
    typical_charts,
)
from dashboard.findings.section import Chart, Drawn, Finding, Options, Scene, Section, attempt
from dashboard.findings.wording import differs, f_test, percent
from dashboard.phrases import counted
from dashboard.population import anatomy
from dashboard.population.groups import Groups, NoAnalysisError
from dashboard.population.hierarchy import summarise
from dashboard.population.labels import NO_LABEL
from dashboard.population.neuron_table import with_standard_names
from dashboard.workspace.dataset import Dataset

_MOST_SUBJECTS_WORDED = 4


def _subdivisions(scene: Scene) -> Drawn:
    areas = anatomy.subdivisions(scene.table)
    labels = {"group": areas.group, "colour": areas.colour}
    scene = replace(scene, table=areas.table, options=scene.options.model_copy(update=labels))
    check_drawable(scene)
    figures = HierarchyFigures(scene.groups, scene.theme, regions="")
    if figures.in_rows:
        figures.rank_by(scene.options.measure, "mean")
    summaries = {own: summarise(scene.groups, own, "mean") for own in measures_drawn(scene)}
    charts = typical_charts(scene, figures, summaries, "mean")
    coarse = Groups(areas.table, areas.colour, NO_LABEL)
    finders = (_nested, lambda s: pairwise_finding(coarse, s.options.measure))
    nested, pairs = (attempt(find, scene) for find in finders)
    return Drawn([nested, replace(pairs, place="below")], charts)


def _nested(scene: Scene) -> Finding:
    groups = scene.groups
    table = anatomy.nested_comparison(groups, scene.options.measure)
    parts = [
        f"{differs(test.p)} by {'area' if test.term == 'area' else groups.colour}"
        f"{f' after allowing for {groups.colour}' * (test.term == 'area' and len(table) > 1)} "
        f"({percent(test.eta2)} of the variance, {f_test(test)})"
        for test in table.itertuples()
    ]
    return Finding(
        f"{scene.quantity.capitalize()} {', and '.join(parts)}. Nested models that take neurons as "
        f"independent, {table['n'][0]:,} of {counted(len(groups.table), 'neuron')}.",
        table,
    )


def _placed(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    return anatomy.placed_neurons(table, options.measure, options.mapped == "cortex")


def _position(scene: Scene) -> Drawn:
    measure = scene.options.measure
    placed = _placed(scene.table, scene.options)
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


def _counting(count: Callable[[pd.DataFrame], int]) -> Basis:
    def n_used(table: pd.DataFrame, _thresholds: object) -> int:
        try:
            return int(count(table))
        except NoAnalysisError:
            return 0

    return Basis(INCLUDED_FITS.keys, n_used)


@lru_cache(maxsize=16)
def _has_subdivisions(datasets: tuple[Dataset, ...]) -> bool:
    tables = [with_standard_names(item.neurons) for item in datasets]
    return bool(tables) and anatomy.has_subdivisions(pd.concat(tables, ignore_index=True))


SUBDIVISIONS = Section(
    "subdivisions",
    "Subdivisions",
    _subdivisions,
    ("measure", "scale"),
    measure_charts("{} by area"),
    every_region=True,
    basis=lambda _options: _counting(
        lambda table: anatomy.subdivisions(table).table["included"].sum()
    ),
    fills=lambda datasets: _has_subdivisions(tuple(datasets)),
)
POSITION = Section(
    "position",
    "Position",
    _position,
    ("measure", "mapped"),
    {
        "maps": (
            "Where the neurons are",
            "A dot is the neurons at one place, larger for more. AP is front to back and ML is "
            "middle to side, in the data's own units.",
        )
    },
    every_region=True,
    basis=lambda options: _counting(lambda table: len(_placed(table, options))),
    fills=lambda datasets: any(anatomy.has_coordinates(item.neurons) for item in datasets),
)
