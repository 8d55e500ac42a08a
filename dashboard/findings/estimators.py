"""The same neurons under another estimator or epoch, and against a simulation's truth."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dashboard.estimators.registry import ESTIMATORS
from dashboard.figures.agreement import COMPARED, ComparedFigures, against_identity, ratios
from dashboard.findings.control_options import ALL_TIME, EPOCH_PREFIX, ControlOptions, rivals
from dashboard.findings.hierarchy import check_drawable
from dashboard.findings.section import Chart, Drawn, Finding, Scene, Section, attempt
from dashboard.jobs.computations.fitting import SPIKES, Fitting, epochs_in
from dashboard.jobs.computations.selection import Selection
from dashboard.phrases import counted, p_value
from dashboard.population.accuracy import CLOSE, TRUTH, accuracy
from dashboard.population.groups import Groups, NoAnalysisError
from dashboard.population.hierarchy import pooled, summarise
from dashboard.population.inclusion import Thresholds, with_inclusion
from dashboard.population.neuron_table import combine
from dashboard.population.sweep import FEWEST_TO_RANK

_NEURON = ["dataset", "row"]
_NAMING = ["dataset", "session", "unit"]


def _comparison(scene: Scene) -> Drawn:
    from scipy.stats import spearmanr

    check_drawable(scene)
    own = [fitting for fitting in scene.fittings if fitting.dataset.has_spikes]
    others = _rival_fittings(scene, own)
    names = _name(own[0], others[0]), _name(others[0], own[0])
    first = scene.table[scene.table["dataset"].isin([f.dataset.id for f in own])].reset_index(
        drop=True
    )
    second = (
        _judged(scene, others)
        .set_index(_NEURON)
        .loc[pd.MultiIndex.from_frame(first[_NEURON])]
        .reset_index()
    )
    both = first["included"] & second["included"]
    x, y = first["tau_ms"][both], second["tau_ms"][both]
    stacked = pd.concat([first, first.assign(**second[["tau_ms", "included"]])], ignore_index=True)
    stacked[COMPARED] = pd.Categorical(np.repeat(names, len(first)), names)
    groups = Groups(stacked, scene.groups.group, COMPARED)
    summary = summarise(groups, "tau_ms", scene.options.statistic)
    table = summary.rename(
        columns={
            "group": groups.group,
            "colour": "fit",
            "value": "tau_ms",
            "low": "low_ms",
            "high": "high_ms",
        }
    )
    figures = ComparedFigures(groups, scene.theme)
    charts = {
        "yield": Chart(figures.neuron_counts(), table[[groups.group, "fit", "n_recorded", "n"]]),
        "hierarchies": Chart(
            figures.typical_values(summary, "tau_ms", scene.options.statistic), table
        ),
    }
    sentence = (
        f"Of {counted(len(first), 'neuron')}, {names[0]} includes {first['included'].sum():,} and "
        f"{names[1]} {second['included'].sum():,}"
    )
    if min(x.nunique(), y.nunique()) < 3:
        sentence += "; too few are in both to compare."
    else:
        rho, p = spearmanr(x, y)
        sentence += (
            f". For the {len(x):,} in both, Spearman's ρ = {rho:.2f} ({p_value(p)}), and the "
            f"second's timescales are {(y / x).median():.2f} times the first's (median)."
        )
        pairs = first.loc[both, _NAMING].assign(first_tau_ms=x, second_tau_ms=y)
        titles = [f"Tau, {name} (ms)" for name in names]
        mean_ms = np.sqrt(x * y)
        charts["scatter"] = Chart(against_identity(first[both], x, y, titles, scene.theme), pairs)
        charts["ratio"] = Chart(
            ratios(
                first[both],
                mean_ms,
                y / x,
                ["Geometric mean of the two (ms)", "Second / first"],
                scene.theme,
            ),
            pairs.assign(mean_ms=mean_ms, ratio=y / x),
        )
    cautions = [
        Finding(f.caveat, tone="caution")
        for f, mine in zip(others, own, strict=True)
        if f.caveat not in ("", mine.caveat)
    ]
    return Drawn(
        [
            Finding(sentence, table),
            attempt(lambda _: _order(scene, groups, names), scene),
            *cautions,
        ],
        charts,
    )


def _rival_fittings(scene: Scene, own: list[Fitting]) -> list[Fitting]:
    options, current = scene.options_as(ControlOptions), own[0]
    times = {EPOCH_PREFIX + name: name for name in epochs_in(f.dataset for f in own)}
    epoch = {ALL_TIME: None, **times}.get(options.versus_time, current.epoch)
    offered = rivals(current.estimator.name, options.versus_time in (ALL_TIME, *times))
    estimator = ESTIMATORS[options.versus if options.versus in offered else offered[0]]
    if estimator is current.estimator and epoch == current.epoch:
        raise NoAnalysisError("That is what the sidebar shows. Choose another estimator or time.")
    settings = current.settings if estimator is current.estimator else estimator.settings()
    return [
        replace(fitting, estimator=estimator, settings=settings, epoch=epoch) for fitting in own
    ]


def _name(fitting: Fitting, other: Fitting) -> str:
    """By what sets it apart."""
    parts = [fitting.estimator.name] * (fitting.estimator is not other.estimator)
    return ", ".join(parts + [fitting.epoch or "all the time"] * (fitting.epoch != other.epoch))


def _judged(scene: Scene, fittings: list[Fitting]) -> pd.DataFrame:
    """Another estimator has its own limits on a fit, but the same rules on which neurons count."""
    thresholds, estimator = scene.thresholds, fittings[0].estimator
    if estimator is not scene.fittings[0].estimator:
        shared = thresholds.model_dump(include={"min_spikes", "clusters", "flagged", "verdicts"})
        thresholds = Thresholds(**shared).with_defaults(estimator.thresholds)
    table = combine(scene.results_of(fittings))
    if scene.records is None:
        return with_inclusion(table, thresholds)
    return Selection(tuple(fittings), (), thresholds).judged(table, scene.records)


def _order(scene: Scene, groups: Groups, names: tuple[str, str]) -> Finding:
    counts = (
        groups.table["included"]
        .groupby([groups.group_labels, groups.colour_labels], observed=True)
        .sum()
    )
    enough = counts.unstack().ge(FEWEST_TO_RANK).all(axis=1)
    orders = []
    for name in names:
        own = Groups(groups.table[groups.table[COMPARED] == name], groups.group)
        orders.append(
            [g for g in pooled(own, "tau_ms", scene.options.statistic).index if enough[g]]
        )
    if len(orders[0]) < 2:
        raise NoAnalysisError(
            f"Fewer than two groups have {FEWEST_TO_RANK} neurons in each to order."
        )
    if orders[0] == orders[1]:
        return Finding(f"Both put the {len(orders[0])} groups in the same order.")
    moved = [a for a, b in zip(*orders, strict=True) if a != b]
    table = pd.DataFrame(
        {"rank": range(1, len(orders[0]) + 1), **dict(zip(names, orders, strict=True))}
    )
    return Finding(
        f"The order differs: {len(moved)} of {len(orders[0])} groups move.", table, "caution"
    )


def _truth(scene: Scene) -> Drawn:
    table = scene.table[scene.table["simulated"]]
    table = table.assign(**{TRUTH: pd.to_numeric(table[TRUTH], errors="coerce")})
    if not (found := accuracy(table)).n or np.isnan(found.bias):
        raise NoAnalysisError("No simulated neuron that has a timescale was fitted.")
    sentence = (
        f"Of {counted(found.n, 'simulated neuron')} with a timescale, {found.close:.0%} are within "
        f"{CLOSE:.0%} of it and {found.included:.0%} are included; the median error is "
        f"{found.bias:+.0%}"
    )
    if not np.isnan(found.covered):
        sentence += f", and {found.covered:.0%} of the 95% intervals cover it"
    findings = [Finding(sentence + ".", pd.DataFrame([found._asdict()]))]
    if len(without := table[table[TRUTH].isna()]):
        findings.append(
            Finding(f"Of {len(without):,} without one, {without['included'].sum():,} are included.")
        )
    shown = table[(table[TRUTH] > 0) & (table["tau_ms"] > 0)]
    numbers = shown[[*_NAMING, "n_spikes", TRUTH, "tau_ms", "included"]]
    titles = ["True timescale (ms)", "Estimate (ms)"]
    charts = {
        "scatter": against_identity(shown, shown[TRUTH], shown["tau_ms"], titles, scene.theme),
        "ratio": ratios(
            shown,
            shown["n_spikes"],
            shown["tau_ms"] / shown[TRUTH],
            ["Spikes", "Estimate / truth"],
            scene.theme,
        ),
    }
    return Drawn(findings, {name: Chart(figure, numbers) for name, figure in charts.items()})


COMPARISON = Section(
    "compare",
    "Compare",
    _comparison,
    ("versus", "versus_time", "group"),
    {
        "scatter": ("Neuron by neuron", "Those included in both. On the line they agree."),
        "ratio": ("Ratio against mean", "A slope means that they disagree more at one end."),
        "yield": ("Yield", "Solid bars are included; pale ones are not."),
        "hierarchies": (
            "The two hierarchies",
            "Each with its own neurons. Lines are 95% intervals.",
        ),
    },
    needs_included=False,
    in_report=False,
    needs=SPIKES,
)
TRUTH_SECTION = Section(
    "truth",
    "Truth",
    _truth,
    (),
    {
        "scatter": ("Estimate against truth", "On the line is exact. Grey neurons are excluded."),
        "ratio": (
            "Error against spike count",
            "Dashed: the median ratio. Click a neuron to open it.",
        ),
    },
    needs_included=False,
    needs=TRUTH,
)
