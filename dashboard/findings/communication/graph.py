"""The graph of areas that share activity, and each area's fingerprint."""

import numpy as np
import pandas as pd

from dashboard.communication import network
from dashboard.communication.cca import TRIALS_PER_DIMENSION
from dashboard.communication.settings import BASELINE, event_title
from dashboard.figures.communication import courses, dots
from dashboard.figures.communication.graph import graph_figure
from dashboard.figures.remarks import remarked, tally
from dashboard.findings.communication import wording
from dashboard.findings.communication.options import (
    SETTINGS,
    basis_of,
    have_areas,
    pair_title,
)
from dashboard.findings.communication.results import RECORDING, Results
from dashboard.findings.section import Chart, Drawn, Finding, Scene, Section
from dashboard.phrases import counted, joined, shortened

_AREAS = ("area_a", "area_b")
_MOST_LEADS_NAMED = 2
_MOST_COURSES = 45
_MOST_COURSES_NAMED = 6


def _graph(scene: Scene) -> Drawn:
    results = Results(scene)
    edges = results.edges
    figure = graph_figure(results.canvas, wording.with_links(edges, _AREAS))
    return Drawn([*summary(results), *accounts(results)], {"graph": Chart(figure, edges)})


def summary(results: Results) -> list[Finding]:
    """A sentence for each period, the baseline last."""
    periods = sorted(results.settings.periods.values(), key=lambda period: period.name == BASELINE)
    findings = []
    for period in periods:
        edges = results.edges[results.edges["period"] == period.name]
        event = shortened(event_title(period.window.event))
        when = f"{'After' if period.start_ms >= 0 else 'Around'} {event}"
        when = "At baseline" if period.name == BASELINE else when
        findings.append(Finding(f"{when}, {_sharing(edges)}", edges.drop(columns="period")))
    return findings


def _sharing(edges: pd.DataFrame) -> str:
    linked = edges[edges["linked"]]
    top = next((linked if len(linked) else edges).nlargest(1, "rho").itertuples())
    claim = wording.sharing(top)
    if linked.empty and len(edges) > 1:
        claim = f"none of {len(edges):,} pairs of areas is linked. At most, {claim}"
    elif len(edges) > 1:
        verb = "is linked." if len(linked) == 1 else "are linked. Most of all,"
        claim = f"{len(linked):,} of {len(edges):,} pairs of areas {verb} {claim}"
    led = edges[edges["leader"] != ""].sort_values("peak_rho", ascending=False)
    leads = [
        f"{wording.lead(edge)} ({wording.evidence_of_lead(edge)})"
        for edge in led[:_MOST_LEADS_NAMED].itertuples()
    ]
    if len(led) > len(leads):
        leads.append(f"the table has {len(led) - len(leads)} more leads")
    said = "; ".join(leads) or ("No area clearly leads" if len(linked) else "")
    return f"{claim}.{f' {said}.' if said else ''}"


def accounts(results: Results) -> list[Finding]:
    """What was used, what was not and why, and what was done about too many neurons."""
    neurons, sessions = results.explained(results.tables["neurons"]), results.tables["sessions"]
    used = neurons[neurons["reason"] == ""]
    sizes = used.groupby([*RECORDING, "area"]).size().reset_index(name="n_neurons").merge(sessions)
    analysed = sizes.drop_duplicates(RECORDING)
    fewest, most = analysed["n_trials"].agg(["min", "max"])
    sentence = (
        f"From {len(used):,} of {counted(len(neurons), 'neuron')} in {len(analysed):,} of "
        f"{counted(len(sessions), 'session')}, with {f'{fewest:,} to ' * int(fewest < most)}"
        f"{most:,} trials."
    )
    if n_trials := int(analysed["n_trials_left_out"].sum()):
        sentence += f" Left out: {counted(n_trials, 'trial')} repeated or not wholly recorded."
    left_out = neurons[neurons["reason"] != ""].value_counts(["reason", "remedy"])
    table = left_out.reset_index(name="neurons left out").iloc[:, [2, 0, 1]]
    areas = used.groupby([*RECORDING, "area"])["drift_removed"].any()
    if areas.any():
        sentence += f" Slow drift was found and removed in {areas.sum():,} of {len(areas):,} "
        sentence += "areas." if len(analysed) == 1 else "recordings of an area."
    findings = [Finding(sentence, table if len(table) else None, "absent", "below")]
    if len(reduced := sizes[sizes["n_neurons"] > sizes["most_dimensions"]]):
        sentence = (
            f"In {counted(len(reduced.drop_duplicates(RECORDING)), 'session')}, "
            f"{joined(reduced['area'].unique())} had more neurons than the trials support, so "
            f"their leading principal components stand in: one per {TRIALS_PER_DIMENSION} "
            "training trials."
        )
        shown = [*RECORDING, "area", "n_neurons", "n_trials", "most_dimensions"]
        findings.append(Finding(sentence, reduced[shown], "caution"))
    return findings + [
        Finding(f"Left out: {title}, which {why}.", tone="caution")
        for title, why in results.skipped.items()
    ]


def _fingerprints(scene: Scene) -> Drawn:
    results = Results(scene)
    column, sides = results.options.correlation, network.from_both_sides(results.tables["pairs"])
    prints = network.averaged(sides, ["area", "partner", "period"], column)
    prints = prints.sort_values(["area", "partner"], key=results.rank, kind="stable")
    marks = wording.with_links(prints, ("area", "partner"))
    marks = marks.assign(block=marks["area"], row=marks["partner"], series=marks["period"])

    times = network.averaged(results.tables["times"], [*_AREAS, "event", "bin", "time_ms"], column)
    ranked = results.edges.sort_values(["linked", "rho"], ascending=False).drop_duplicates(_AREAS)
    pairs = wording.with_links(ranked[list(_AREAS)][:_MOST_COURSES], _AREAS)
    names = [pair_title((row.area_a, row.area_b)) for row in pairs.itertuples()]
    lines = pairs.assign(series=names).merge(times)
    n_named = min(max(int(ranked["linked"].sum()), 1), _MOST_COURSES_NAMED)
    colours = results.canvas.series_colours(names[:n_named])
    canvas = results.canvas
    weakest = tally("The weakest pairs, not drawn", np.arange(len(ranked)) >= _MOST_COURSES)
    over_time = remarked(courses.time_figure(canvas, lines, column, colours), scene.theme, weakest)
    charts = {
        "fingerprints": Chart(
            dots.dot_figure(canvas, marks, canvas.period_colours, canvas.quantity(column)), prints
        ),
        "courses": Chart(over_time, times),
    }
    return Drawn([_most_connected(results)], charts)


def _most_connected(results: Results) -> Finding:
    roles = network.area_roles(results.tables["pairs"], results.edges, ["period"])
    if roles["area"].nunique() == 2:
        return Finding("With only two areas, neither is more connected than the other.", roles)
    tops = roles.loc[roles.groupby("period", sort=False)["rho"].idxmax()]
    parts = [
        f"{shortened(top.area)} in the {top.period} period (mean {wording.rho(top.rho)})"
        for top in tops.itertuples()
    ]
    return Finding(f"The most connected area is {', and '.join(parts)}.", roles)


GRAPH = Section(
    "graph",
    "Graph",
    _graph,
    ("event", "among", "group"),
    {
        "graph": (
            "Shared activity between areas",
            "ρ is how well two areas' activity varies together from trial to trial, from 0 to 1. "
            "Thicker: higher ρ. Dotted: no link. Arrows point from the area that is earlier "
            "(hollow: under six sessions). Click a line to open its pair.",
        )
    },
    settings=SETTINGS,
    needs_included=False,
    basis=basis_of,
    fills=have_areas,
)
FINGERPRINTS = Section(
    "fingerprints",
    "Fingerprints",
    _fingerprints,
    ("correlation", "among", "group"),
    {
        "fingerprints": (
            "Each area with each other",
            "Mean and s.e.m. over sessions. Click a dot to open its pair.",
        ),
        "courses": (
            "Over time",
            "Each pair at zero lag; the strongest are named. Click one to open it.",
        ),
    },
    needs_included=False,
    basis=basis_of,
    fills=have_areas,
)
