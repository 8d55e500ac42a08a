"""The statistics that are too slow for a redraw. Each gives one table, which is cached."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dashboard.jobs.computations.fitting import Fitting
from dashboard.jobs.computations.selection import Selection
from dashboard.population import firing
from dashboard.population.groups import Groups, NoAnalysisError
from dashboard.population.hierarchy import Statistic
from dashboard.population.mixed_model import mixed_anova
from dashboard.population.nesting import bootstrap_intervals
from dashboard.readers.options import Progress
from dashboard.workspace.cache import TableCache, cache_key

_VERSION = 1  # Raise it whenever an analysis would give another result.
_UNAVAILABLE = "unavailable"
USUAL_MEASURES = ("tau_ms", "latency_ms")


@dataclass(frozen=True)
class SlowStatistic:
    name: str
    selection: Selection
    parameters: Mapping[str, str]
    """`group` and `colour`; `statistic`, where it matters; and a `measure` that is not usual."""
    kind = "analysis"

    @property
    def key(self) -> str:
        return cache_key(self.name, _VERSION, self.selection.request(), self.parameters)

    @property
    def stage(self) -> str:
        return _STATISTICS[self.name][0]

    def request(self) -> dict[str, Any]:
        selection = self.selection.request()
        return {"name": self.name, "selection": selection, "parameters": self.parameters}

    def finished(self, cache: TableCache) -> pd.DataFrame | None:
        """Rows for each measure, told apart by `measure`. See `rows_for`."""
        return cache.get(self.key)

    def run(self, table: pd.DataFrame, cache: TableCache, progress: Progress) -> pd.DataFrame:
        """`table` holds the selection's neurons, with inclusion."""
        if (result := self.finished(cache)) is not None:
            return result
        groups = Groups(table, self.parameters["group"], self.parameters["colour"])
        parts, asked = [], self.parameters.get("measure")
        for done, measure in enumerate(measures := [asked] if asked else USUAL_MEASURES):

            def report(share: float, done: int = done) -> None:
                progress(self.stage, (done + share) / len(measures))

            report(0)
            try:
                part = _STATISTICS[self.name][1](_Work(self, groups, measure, cache, report))
            except NoAnalysisError as reason:
                part = pd.DataFrame({_UNAVAILABLE: [str(reason)]})
            parts.append(part.assign(measure=measure))
        result = pd.concat(parts, ignore_index=True)
        cache.put(self.key, result)
        return result


def running_here(
    selection: Selection, table: pd.DataFrame, cache: TableCache, progress: Progress
) -> Callable[[str, Mapping[str, str], str], pd.DataFrame]:
    """A scene's `run_slow`, for where waiting is fine."""

    def run(name: str, parameters: Mapping[str, str], measure: str) -> pd.DataFrame:
        return rows_for(
            SlowStatistic(name, selection, parameters).run(table, cache, progress), measure
        )

    return run


def rows_for(result: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Raises `NoAnalysisError` if the analysis did."""
    rows = result[result["measure"] == measure]
    if _UNAVAILABLE in rows and rows[_UNAVAILABLE].notna().any():
        raise NoAnalysisError(rows[_UNAVAILABLE].iloc[0])
    rows = rows.drop(columns=["measure", _UNAVAILABLE], errors="ignore").reset_index(drop=True)
    return rows.astype(
        {name: int for name in ("n", "n_units", "df", "df_residual") if name in rows}
    )


@dataclass(frozen=True)
class _Work:
    asked: SlowStatistic
    groups: Groups
    measure: str
    cache: TableCache
    report: Callable[[float], None]


def _bootstrap(work: _Work) -> pd.DataFrame:
    statistic: Statistic = "median" if work.asked.parameters["statistic"] == "median" else "mean"
    return bootstrap_intervals(work.groups, work.measure, statistic, work.report)


def _firing(work: _Work) -> pd.DataFrame:
    """A table of fits contributes whichever statistics it has columns for."""
    table = work.groups.table
    statistics = (
        table.reindex(columns=list(firing.TITLES))
        .apply(pd.to_numeric, errors="coerce")
        .astype(float)
    )
    for fitting in work.asked.selection.fittings:
        if fitting.dataset.has_spikes:
            own = table["dataset"] == fitting.dataset.id
            measured = _measured(fitting, work.cache, work.report).to_numpy()
            statistics.loc[own, list(firing.FROM_SPIKES)] = measured[table["row"][own]]
    return firing.added_variance(work.groups, work.measure, statistics)


def _measured(fitting: Fitting, cache: TableCache, report: Callable[[float], None]) -> pd.DataFrame:
    digest = fitting.dataset.manifest.digest
    key = cache_key("firing statistics", _VERSION, digest, fitting.time_key)
    if (measured := cache.get(key)) is None:
        rows = []
        for row, window in enumerate(fitting.observed):
            report(row / len(fitting.observed))
            rows.append(firing.firing_statistics(fitting.train(row), window))
        measured = pd.DataFrame(rows, columns=firing.FROM_SPIKES)
        cache.put(key, measured)
    return measured


_STATISTICS: dict[str, tuple[str, Callable[[_Work], pd.DataFrame]]] = {
    "bootstrap": ("Resampling subjects", _bootstrap),
    "mixed": ("Fitting the mixed model", lambda work: mixed_anova(work.groups, work.measure)),
    "firing": ("Measuring firing statistics", _firing),
}
