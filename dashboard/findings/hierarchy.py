"""The hierarchy of timescales, and where it falls among published ones."""

from contextlib import suppress

import numpy as np
import pandas as pd

from dashboard.figures.hierarchy import HierarchyFigures
from dashboard.figures.published import PublishedFigures
from dashboard.figures.theme import numbers_in
from dashboard.findings.section import (
    Chart,
    Drawn,
    Finding,
    PendingError,
    Scene,
    Section,
    with_label_names,
)
from dashboard.phrases import counted, joined
from dashboard.population.groups import NoAnalysisError
from dashboard.population.hierarchy import pooled, summarise
from dashboard.population.nesting import support
from dashboard.recording.atlas import UNKNOWN
from dashboard.recording.published import load_published

MOST_CELLS_DRAWN = 200
_NAMED = {"value": "{}_ms", "low": "low_ms", "high": "high_ms"}


def check_drawable(scene: Scene) -> None:
    if (n_cells := len(scene.groups.cells)) > MOST_CELLS_DRAWN:
        raise NoAnalysisError(
            f"These labels make {n_cells:,} groups, too many to draw. Choose "
            "coarser labels, or fewer regions."
        )


def readable(summary: pd.DataFrame, scene: Scene, statistic: str) -> pd.DataFrame:
    names = {old: new.format(statistic) for old, new in _NAMED.items()}
    return with_label_names(summary.rename(columns=names), scene.groups)


def _overview(scene: Scene) -> Drawn:
    check_drawable(scene)
    groups, options = scene.groups, scene.options
    summaries = {column: summarise(groups, column, options.statistic) for column in scene.measures}
    remarks = _use_bootstrap(scene, summaries) if options.interval == "subjects" else []
    figures, tables = (
        HierarchyFigures(groups, scene.theme),
        {c: readable(s, scene, options.statistic) for c, s in summaries.items()},
    )
    published = load_published() if options.overlay == "published" else None
    charts = {
        column: Chart(
            figures.typical_values(
                summary,
                column,
                options.statistic,
                dots=options.overlay == "neurons",
                published=published if column == "tau_ms" else None,
            ),
            tables[column],
        )
        for column, summary in summaries.items()
    }
    charts["yield"] = Chart(
        figures.neuron_counts(),
        with_label_names(summaries["tau_ms"][["group", "colour", "n_recorded", "n"]], groups),
    )
    curves = figures.mean_curves()
    charts["curves"] = Chart(
        curves, numbers_in(curves).rename(columns={"x": "since_peak_ms", "y": "share_left"})
    )
    return Drawn(
        [Finding(_range_sentence(scene), tables["tau_ms"]), *remarks, *lone_subjects(scene)], charts
    )


def _range_sentence(scene: Scene) -> str:
    statistic = scene.options.statistic
    values = pooled(scene.groups, "tau_ms", statistic)
    values = values.drop(UNKNOWN, errors="ignore") if len(values) > 1 else values
    places = [
        f"{ms:,.0f} ms" + (f" in {name}" if name != UNKNOWN else "") for name, ms in values.items()
    ]
    claim = f"runs from {places[0]} to {places[-1]}" if len(places) > 1 else f"is {places[0]}"
    n_included = int(scene.table["included"].sum())
    return f"The {statistic} timescale {claim} ({counted(n_included, 'neuron')})."


def _use_bootstrap(scene: Scene, summaries: dict[str, pd.DataFrame]) -> list[Finding]:
    """Replace the intervals in place. Until the new ones are ready, none are shown."""
    for summary in summaries.values():
        summary[["low", "high"]] = np.nan
    with suppress(PendingError):
        for column, summary in reversed(summaries.items()):
            intervals = scene.slow("bootstrap", column, statistic=scene.options.statistic)
            summary[["low", "high"]] = intervals[["low", "high"]]
        lacking = int((intervals["n_units"][summary["n"] > 0] == 0).sum())
        sentence = "Intervals come from resampling subjects, their sessions and their neurons"
        if lacking:
            sentence += f"; too few are known for {counted(lacking, 'group')}"
        return [Finding(sentence + ".", with_label_names(intervals, scene.groups), "caution")]
    return []


def lone_subjects(scene: Scene) -> list[Finding]:
    table = support(scene.groups)
    lone = table["name"][(table["n_subjects"] == 1) & (table["n_without_subject"] == 0)]
    if lone.empty or "subject" in (scene.groups.group, scene.groups.colour):
        return []
    who = f"{joined(lone)} {'rests' if len(lone) == 1 else 'each rest'}"
    who = "Every group rests" if len(lone) == len(table) > 1 else who
    sentence = f"{who} on a single subject, so the result may not hold for others."
    return [
        Finding(sentence, with_label_names(table.drop(columns="name"), scene.groups), "caution")
    ]


def _among_published(scene: Scene) -> Drawn:
    check_drawable(scene)
    published, summary = load_published(), summarise(scene.groups, "tau_ms", "mean")
    largest = summary.loc[summary["n"].idxmax()]
    name = f"{largest['colour']} {largest['group']}".replace(UNKNOWN, "").strip()
    n_shorter = int((published["tau_ms"] < largest["value"]).sum())
    place = f"longer than {n_shorter} of the" if n_shorter else "shorter than all"
    sentence = (
        f"The largest group here{f', {name},' * bool(name)} has a mean timescale of "
        f"{largest['value']:,.0f} ms (n = {largest['n']:,}), {place} {len(published)} published "
        "values; methods differ, so compare like with like."
    )
    figure = PublishedFigures(scene.groups, scene.theme).ranking(summary, published)
    own = summary.rename(
        columns={"group": "area", "value": "tau_ms", "low": "low_ms", "high": "high_ms"}
    )
    numbers = pd.concat([own.assign(source="this view"), published], ignore_index=True)
    return Drawn([Finding(sentence, published)], {"ranking": Chart(figure, numbers)})


OVERVIEW = Section(
    "overview",
    "Overview",
    _overview,
    ("group", "colour", "statistic", "interval", "overlay"),
    {
        "tau_ms": (
            "Timescale",
            "Higher remembers longer. Lines are 95% intervals. Click for neurons.",
        ),
        "latency_ms": ("Latency", "The lag at which the decay begins. Lines are 95% intervals."),
        "yield": ("Neurons recorded and included", "Solid bars are included; pale ones are not."),
        "curves": ("Mean fitted curves", "Each fit scaled to fall from 1 to 0; bands are s.e.m."),
    },
)
PUBLISHED = Section(
    "published",
    "Published",
    _among_published,
    ("group", "colour"),
    {
        "ranking": (
            "Among published timescales",
            "Filled marks are this view's means with 95% intervals. Point at "
            "an open one for its source.",
        )
    },
)
