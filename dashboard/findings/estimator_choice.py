"""Which estimator should I believe? Every one that applies, tried on the data in view."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dashboard.estimators.base import Estimator
from dashboard.estimators.registry import ESTIMATORS
from dashboard.estimators.windows import FEWEST_WINDOWS, TrialSettings
from dashboard.figures.estimator_choice import ChoiceFigures
from dashboard.findings import estimators as pair
from dashboard.findings.control_options import ControlOptions
from dashboard.findings.estimator_verdicts import merit_sentence, order_finding
from dashboard.findings.refits import refitted
from dashboard.findings.section import Chart, Drawn, Finding, PendingError, Scene, Section
from dashboard.jobs.computations.fitting import SPIKES, Fitting, expected_time
from dashboard.jobs.computations.halves import BLOCK_S, Halves
from dashboard.jobs.computations.lookup import IsDone
from dashboard.phrases import counted
from dashboard.population.agreement import repeatability
from dashboard.population.groups import Groups, NoAnalysisError
from dashboard.population.hierarchy import summarise
from dashboard.population.labels import NO_LABEL
from dashboard.population.neuron_table import combine
from dashboard.population.sweep import FEWEST_TO_RANK

_LONGEST_UNASKED_S = 120  # Of one core, for all the estimators' fits and their halves.
_AT_ONCE_S = 5
_MOST_GROUPS = 40
_NEURON = ["dataset", "row"]


@dataclass(frozen=True)
class _Entry:
    fittings: list[Fitting]
    halves: list[Halves]
    """Empty if they would take too long."""

    @property
    def as_costly_as(self) -> list[Fitting]:
        return self.fittings + 2 * [halves.fitting for halves in self.halves]

    @property
    def cost_s(self) -> float:
        return sum(fitting.cost_s for fitting in self.as_costly_as)


def _choice(scene: Scene) -> Drawn:
    own = [fitting for fitting in scene.fittings if fitting.dataset.has_spikes]
    if pair.compares_times(scene):
        return pair.with_groups(scene)
    if (n_groups := len(scene.groups.group_names)) > _MOST_GROUPS:
        raise NoAnalysisError(f"This label makes {n_groups:,} groups. Choose a coarser one.")
    entries, omissions = _entries(scene, own)
    if not entries:
        return Drawn(omissions)
    halves = _when_fitted(scene, entries)
    tables = {name: refitted(scene, entry.fittings) for name, entry in entries.items()}
    scores, n_shared = _scores(tables, halves)
    summary = _summary(scene, tables)
    ranked = summary[summary["n"] >= FEWEST_TO_RANK]
    named = summary.rename(
        columns={"value": "geometric_mean_ms", "low": "low_ms", "high": "high_ms"}
    )
    figures = ChoiceFigures(scene.groups, scene.theme)
    charts = {"merits": Chart(figures.merits(scores), scores)}
    if len(ranked):
        charts["orders"] = Chart(figures.orders(ranked, list(tables)), named)
    findings = [
        replace(order_finding(ranked, len(tables)), table=named),
        Finding(merit_sentence(scores, n_shared), scores),
        *(replace(finding, place="below") for finding in (*omissions, *_warnings(entries))),
    ]
    try:
        beneath = pair.neuron_by_neuron(scene)
    except (NoAnalysisError, PendingError) as reason:
        beneath = Drawn([Finding(str(reason), tone="absent")])
    findings += [replace(finding, place="below") for finding in beneath.findings]
    return Drawn(findings, {**charts, **beneath.charts})


def _entries(scene: Scene, own: list[Fitting]) -> tuple[dict[str, _Entry], list[Finding]]:
    """Those that take part, and a word on each that does not."""
    is_asked, entries, words = scene.options_as(ControlOptions).slow == "included", {}, []
    tried = {name: [_under(item, fitting) for fitting in own] for name, item in ESTIMATORS.items()}
    quick = _quick(tried, own[0].estimator.name)
    for name, fittings in tried.items():
        if all(reasons := [_why_not(fitting) for fitting in fittings]):
            words.append(f"{name} does not apply: {reasons[0]}.")
            continue
        halves = [Halves(fitting) for fitting in fittings]
        if is_asked or name in quick or all(scene.results_of([IsDone(h) for h in halves])):
            entries[name] = _Entry(fittings, halves)
            continue
        is_fitted = all(scene.results_of([IsDone(fitting) for fitting in fittings]))
        if is_fitted:
            entries[name] = _Entry(fittings, [])
        words.append(
            f"{name} is left out{' of the halves' * is_fitted}, as it would take "
            f"{expected_time(fittings * (2 if is_fitted else 3))}. "
            "To add it, include Slow estimators under Settings."
        )
    return entries, [Finding(word, tone="absent") for word in words]


def _quick(tried: dict[str, list[Fitting]], chosen: str) -> set[str]:
    """Those that may run unasked: the sidebar's, and then the cheapest, while time is left."""
    costs_s = {
        name: 3 * sum(fitting.cost_s for fitting in fittings)
        for name, fittings in tried.items()
        if not ESTIMATORS[name].is_costly and not all(map(_why_not, fittings))
    }
    quick, left_s = set(), float(_LONGEST_UNASKED_S)
    for name in sorted(costs_s, key=lambda own: (own != chosen, costs_s[own])):
        if costs_s[name] <= left_s:
            quick.add(name)
            left_s -= costs_s[name]
    return quick


def _under(estimator: Estimator[Any], fitting: Fitting) -> Fitting:
    """The sidebar's estimator keeps its settings, and the others take their defaults."""
    if estimator is fitting.estimator:
        return fitting
    return replace(fitting, estimator=estimator, settings=estimator.settings())


def _why_not(fitting: Fitting) -> str:
    settings = fitting.settings
    if not isinstance(settings, TrialSettings):
        is_biased = fitting.caveat and any(len(own) for own in fitting.observed)
        return "it mistakes the ends of such short stretches for a decay" if is_biased else ""
    if settings.needs_equal_windows and max(map(len, fitting.cut.windows)) < FEWEST_WINDOWS:
        return f"it needs {FEWEST_WINDOWS} windows of {settings.window_ms:,g} ms"
    return ""


def _when_fitted(scene: Scene, entries: dict[str, _Entry]) -> dict[str, list[pd.DataFrame]]:
    """Each estimator's two tables of halves.

    Long work is asked for in turn, so that little is left running if the page is left.
    """
    results, asked_s = {}, 0.0
    for name, entry in sorted(entries.items(), key=lambda own: own[1].cost_s):
        if asked_s < _AT_ONCE_S:
            try:
                work: list[Any] = [*entry.fittings, *entry.halves]
                results[name] = scene.results_of(work)[len(entry.fittings) :]
            except PendingError:
                asked_s += entry.cost_s
    if left := [entry for name, entry in entries.items() if name not in results]:
        fittings = [fitting for entry in left for fitting in entry.as_costly_as]
        raise PendingError(
            f"Trying {counted(len(entries), 'estimator')} on all the data and on each half: "
            f"{len(results)} done, and the rest take {expected_time(fittings)}…"
        )
    return {
        name: [combine(half).set_index(_NEURON) for half in zip(*own, strict=True)]
        for name, own in results.items()
    }


def _scores(
    tables: dict[str, pd.DataFrame], halves: dict[str, list[pd.DataFrame]]
) -> tuple[pd.DataFrame, int]:
    """All are judged on the neurons that at least half of them include. Also how many those are."""
    is_shared = np.mean([table["included"] for table in tables.values()], axis=0) >= 0.5
    rows = []
    for name, table in tables.items():
        shared = pd.MultiIndex.from_frame(table.loc[is_shared, _NEURON])
        taus = [half["tau_ms"].loc[shared] for half in halves[name]] or [pd.Series()] * 2
        n_unfitted = int((taus[0].isna() | taus[1].isna()).sum())
        included = table["included"]
        rows.append((name, included.sum(), included.mean(), *repeatability(*taus), n_unfitted))
    columns = ["estimator", "n", "share", "rho", "rho_low", "rho_high", "n_with_a_half_unfitted"]
    return pd.DataFrame(rows, columns=columns), int(is_shared.sum())


def _summary(scene: Scene, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Geometric means, since a plain mean would follow each estimator's upper threshold."""
    parts = []
    for name, own in tables.items():
        logs = own.assign(log_tau=np.log(own["tau_ms"].where(own["tau_ms"] > 0)))
        part = summarise(Groups(logs, scene.groups.group, NO_LABEL), "log_tau", "mean")
        part = part.assign(**np.exp(part[["value", "low", "high"]]), estimator=name)
        parts.append(part[["estimator", "group", "n_recorded", "n", "value", "low", "high"]])
    return pd.concat(parts, ignore_index=True)


def _warnings(entries: dict[str, _Entry]) -> list[Finding]:
    rows = [(name, f.caveat) for name, own in entries.items() for f in own.fittings if f.caveat]
    table = pd.DataFrame(rows, columns=["estimator", "warning"])
    sentence = f"There are warnings about these data from {', '.join(table['estimator'].unique())}."
    return [Finding(sentence, table, "caution")] if rows else []


CHOICE = Section(
    "compare",
    "Estimators",
    _choice,
    ("group",),
    {
        "orders": (
            "The groups under each estimator",
            f"Each with its own neurons, if it has {FEWEST_TO_RANK}. Lines are 95% intervals.",
        ),
        "merits": (
            "Yield, and agreement between halves",
            f"Alternate blocks of {BLOCK_S} s, or trials, are fitted apart. At 1 they rank alike.",
        ),
        **pair.CHARTS,
    },
    settings=("slow", "versus", "versus_time"),
    needs_included=False,
    in_report=False,
    needs=SPIKES,
)
