"""What the pages draw from: the results for a view, remembered between requests."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import pandas as pd

from dashboard.errors import UserError
from dashboard.findings.jobs import KINDS
from dashboard.jobs.computations.fitting import Fitting
from dashboard.jobs.computations.selection import Selection, in_regions
from dashboard.jobs.runner import Runner
from dashboard.population.inclusion import Thresholds, with_inclusion
from dashboard.population.neuron_table import with_standard_names
from dashboard.recording.atlas import load_atlas
from dashboard.ui.view import Query, View, chosen_datasets, view_of
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.workspace import Workspace


@dataclass(frozen=True)
class Results:
    view: View
    datasets: tuple[Dataset, ...]
    """Of spikes or fits. Those of maps are in the selection."""
    pending: tuple[Fitting, ...]
    problems: tuple[str, ...]
    selection: Selection
    table: pd.DataFrame | None
    """The finished datasets' neurons in those regions, with inclusion. Never changed in place."""

    @property
    def chosen(self) -> tuple[Dataset, ...]:
        return (*self.datasets, *self.selection.maps)

    @property
    def finished(self) -> tuple[Fitting, ...]:
        return self.selection.fittings

    @property
    def regions(self) -> tuple[str, ...]:
        return self.selection.regions

    def fitting_of(self, dataset_id: str) -> Fitting:
        for fitting in (*self.finished, *self.pending):
            if fitting.dataset.id == dataset_id:
                return fitting
        raise UserError(f"The dataset {dataset_id!r} is no longer there.")

    def has(self, need: str) -> bool:
        """As `Scene.has`, but known before anything is fitted."""
        fittings = (*self.finished, *self.pending)
        if not fittings:
            return need in ("tau_ms", "r2", "n_spikes", *self.view.estimator.gives)
        return need in ("tau_ms", "n_spikes") or any(need in fitting.gives for fitting in fittings)

    @property
    def n_included(self) -> int:
        return 0 if self.table is None else int(self.table["included"].sum())

    @property
    def signature(self) -> str:
        return " ".join(fitting.key for fitting in self.finished)


class _NotFittedError(Exception):
    """Raised rather than returned, so that the memo does not keep it."""


class Backend:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.runner = Runner(workspace, KINDS)
        self._fitting = lru_cache(maxsize=64)(Fitting)
        self._keeping = lru_cache(maxsize=64)(Dataset.keeping)
        self._fits = lru_cache(maxsize=64)(self._load_fits)
        self._combined = lru_cache(maxsize=4)(self._combine)
        self._with_verdicts = lru_cache(maxsize=2)(self._add_verdicts)
        self._judged = lru_cache(maxsize=8)(self._judge)
        # One change sends several requests at once; the first computes and the others wait.
        self._computing = threading.Lock()

    def results(self, query: str | None, every_region: bool = False) -> Results:
        """`every_region` sets aside the regions that datasets open on, but not the user's."""
        datasets, finished, pending, problems = [], [], [], []
        with self._computing:
            for dataset_id in chosen_datasets(Query(query)):
                try:
                    dataset = self.workspace.datasets.get(dataset_id)
                    regions_in(dataset)
                    datasets.append(dataset)
                except UserError as error:
                    problems.append(str(error))
            maps = [item for item in datasets if item.has_maps]
            datasets = [item for item in datasets if not item.has_maps]
            view = view_of(Query(query), datasets)
            for dataset in datasets if view.settings is not None else ():
                kept = self._keeping(dataset, view.trials_where)
                fitting = self._fitting(
                    kept, view.estimator, view.settings, view.epoch, as_long_as=view.as_long_as
                )
                try:
                    self._fits(fitting)
                    finished.append(fitting)
                except _NotFittedError:
                    pending.append(fitting)
                except UserError as error:
                    problems.append(str(error))
            opening = () if every_region else default_regions(datasets)
            regions = opening if view.regions is None else view.regions
            selection = Selection.now(
                self.workspace.records, finished, regions, view.thresholds, view.where, maps
            )
            table = self._judged(selection) if finished else None
        return Results(
            view=view,
            datasets=tuple(datasets),
            pending=tuple(pending),
            problems=tuple(filter(None, [view.problem, *problems])),
            selection=selection,
            table=table,
        )

    def _load_fits(self, fitting: Fitting) -> pd.DataFrame:
        table = fitting.finished(self.workspace.cache)
        if table is None:
            raise _NotFittedError
        return table

    def _combine(self, fittings: tuple[Fitting, ...], regions: tuple[str, ...]) -> pd.DataFrame:
        return in_regions([self._fits(fitting) for fitting in fittings], regions)

    def _judge(self, selection: Selection) -> pd.DataFrame:
        table = self._with_verdicts(replace(selection, thresholds=Thresholds()))
        return with_inclusion(table, selection.thresholds)

    def _add_verdicts(self, selection: Selection) -> pd.DataFrame:
        table = self._combined(selection.fittings, selection.regions)
        return selection.with_verdicts(table, self.workspace.records)


@lru_cache(maxsize=64)
def regions_in(dataset: Dataset) -> tuple[str, ...]:
    return tuple(with_standard_names(dataset.neurons)["region"].unique())


def all_regions(datasets: Sequence[Dataset]) -> list[str]:
    return load_atlas().regions.ordered(name for item in datasets for name in regions_in(item))


def default_regions(datasets: Sequence[Dataset]) -> tuple[str, ...]:
    """What each dataset asks to be opened on, together; empty if that leaves nothing out."""
    wanted = {
        name for item in datasets for name in item.manifest.default_regions or regions_in(item)
    }
    present = all_regions(datasets)
    return () if wanted.issuperset(present) else tuple(name for name in present if name in wanted)
