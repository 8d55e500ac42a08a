"""The same neurons under another estimator or epoch, and against a simulation's truth."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dashboard.estimators.registry import ESTIMATORS
from dashboard.figures.agreement import COMPARED, ComparedFigures, against_identity, ratios
from dashboard.figures.theme import literal
from dashboard.findings.control_options import ALL_TIME, EPOCH_PREFIX, ControlOptions, rivals
from dashboard.findings.hierarchy import check_drawable
from dashboard.findings.refits import refitted
from dashboard.findings.section import Chart, Drawn, Finding, Scene, Section, attempt
from dashboard.jobs.computations.fitting import Fitting, epochs_in
from dashboard.phrases import counted, joined, p_value
from dashboard.population.accuracy import CLOSE, TRUTH, accuracy
from dashboard.population.groups import Groups, NoAnalysisError
from dashboard.population.hierarchy import pooled, summarise
from dashboard.population.sweep import FEWEST_TO_RANK

_NAMING = ["dataset", "session", "unit"]


@dataclass(frozen=True)
class _Pair:
    """The sidebar's fits, then those that they are set against."""

    names: tuple[str, str]
    first: pd.DataFrame
    second: pd.DataFrame
    caveats: list[str]


def compares_times(scene: Scene) -> bool:
    return _rival_fittings(scene)[0].epoch != scene.fittings[0].epoch


def neuron_by_neuron(scene: Scene) -> Drawn:
    return _by_neuron(scene, _pair(scene))


def with_groups(scene: Scene) -> Drawn:
    """Neuron by neuron, and then each group's yield and timescale in the two."""
    check_drawable(scene)
    pair = _pair(scene)
    first, drawn = pair.first, _by_neuron(scene, pair)
    second = first.assign(**pair.second[["tau_ms", "included"]])
    stacked = pd.concat([first, second], ignore_index=True)
    stacked[COMPARED] = pd.Categorical(np.repeat(pair.names, len(first)), pair.names)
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
    findings = [
        replace(drawn.findings[0], table=table),
        attempt(lambda _: _order(scene, groups, pair.names), scene),
        *(Finding(caveat, tone="caution") for caveat in pair.caveats),
    ]
    return Drawn(findings, {**drawn.charts, **charts})


def _pair(scene: Scene) -> _Pair:
    own = [fitting for fitting in scene.fittings if fitting.dataset.has_spikes]
    others = _rival_fittings(scene)
    if (others[0].estimator, others[0].epoch) == (own[0].estimator, own[0].epoch):
        raise NoAnalysisError("That is what the sidebar shows. Choose another estimator or time.")
    first = scene.table[scene.table["dataset"].isin([fitting.dataset.id for fitting in own])]
    second = refitted(scene, others)
    return _Pair(
        (_name(own[0], others[0]), _name(others[0], own[0])),
        first.reset_index(drop=True),
        second,
        [
            f.caveat
            for f, mine in zip(others, own, strict=True)
            if f.caveat not in ("", mine.caveat)
        ],
    )


def _by_neuron(scene: Scene, pair: _Pair) -> Drawn:
    from scipy.stats import spearmanr

    (ours, theirs), first, second = pair.names, pair.first, pair.second
    both = first["included"] & second["included"]
    x, y = first["tau_ms"][both], second["tau_ms"][both]
    sentence = (
        f"Of {counted(len(first), 'neuron')}, {ours} includes {first['included'].sum():,} and "
        f"{theirs} {second['included'].sum():,}"
    )
    if min(x.nunique(), y.nunique()) < 3:
        return Drawn([Finding(f"{sentence}; too few are in both to compare.")])
    (rho, p), ratio = spearmanr(x, y), (y / x).median()
    longer, shorter = (theirs, ours) if ratio > 1 else (ours, theirs)
    factor = f"{max(ratio, 1 / ratio):.1f}"
    size = (
        "timescale is about the same in the two"
        if factor == "1.0"
        else f"timescale is {factor} times as long in {longer} as in {shorter}"
    )
    sentence += (
        f". Among the {len(x):,} in both, the typical neuron's {size}, and the neurons' ranks "
        f"correlate at {rho:.2f} (Spearman, {p_value(p)})."
    )
    pairs = first.loc[both, _NAMING].assign(first_tau_ms=x, second_tau_ms=y)
    mean_ms = np.sqrt(x * y)
    scatter = against_identity(
        first[both], x, y, [f"Tau, {n} (ms)" for n in pair.names], scene.theme
    )
    titles = ["Geometric mean of the two (ms)", literal(f"{theirs} / {ours}", 34)]
    charts = {
        "scatter": Chart(scatter, pairs),
        "ratio": Chart(
            ratios(first[both], mean_ms, y / x, titles, scene.theme),
            pairs.assign(mean_ms=mean_ms, ratio=y / x),
        ),
    }
    return Drawn([Finding(sentence)], charts)


def _rival_fittings(scene: Scene) -> list[Fitting]:
    own = [fitting for fitting in scene.fittings if fitting.dataset.has_spikes]
    options, current = scene.options_as(ControlOptions), own[0]
    times = {EPOCH_PREFIX + name: name for name in epochs_in(f.dataset for f in own)}
    epoch = {ALL_TIME: None, **times}.get(options.versus_time, current.epoch)
    offered = rivals(current.estimator.name, options.versus_time in (ALL_TIME, *times))
    estimator = ESTIMATORS[options.versus if options.versus in offered else offered[0]]
    settings = current.settings if estimator is current.estimator else estimator.settings()
    return [
        replace(fitting, estimator=estimator, settings=settings, epoch=epoch) for fitting in own
    ]


def _name(fitting: Fitting, other: Fitting) -> str:
    """By what sets it apart."""
    parts = [fitting.estimator.name] * (fitting.estimator is not other.estimator)
    time = fitting.epoch or "the whole recording"
    return ", ".join(parts + [time] * (fitting.epoch != other.epoch))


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
        return Finding(f"The {len(orders[0])} groups are in the same order in {joined(names)}.")
    moved = [a for a, b in zip(*orders, strict=True) if a != b]
    table = pd.DataFrame(
        {"rank": range(1, len(orders[0]) + 1), **dict(zip(names, orders, strict=True))}
    )
    return Finding(
        f"The order differs between {joined(names)}: {joined(moved)} trade places.",
        table,
        "caution",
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


CHARTS = {
    "scatter": ("Neuron by neuron", "Those included in both. On the line they agree."),
    "ratio": ("Ratio against mean", "A slope means that they disagree more at one end."),
    "yield": ("Yield", "Solid bars are included; pale ones are not."),
    "hierarchies": ("The two hierarchies", "Each with its own neurons. Lines are 95% intervals."),
}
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
