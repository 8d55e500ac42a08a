"""A set of neurons under given thresholds, described so that a worker can rebuild it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from dashboard.estimators.base import Estimator
from dashboard.estimators.registry import ESTIMATORS
from dashboard.jobs.computations.fitting import Fitting, estimators_in
from dashboard.jobs.computations.verdicts import IN_FORCE, in_force
from dashboard.phrases import joined
from dashboard.population.inclusion import Thresholds, with_inclusion
from dashboard.population.labels import GRANULARITY, label_of
from dashboard.population.neuron_table import combine
from dashboard.readers.repeats import repeats_between
from dashboard.recording.conditions import Conditions, conditions_of, meeting
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.records import Records
from dashboard.workspace.store import DatasetStore


@dataclass(frozen=True)
class Selection:
    fittings: tuple[Fitting, ...]
    regions: tuple[str, ...]
    """Empty means all."""
    thresholds: Thresholds
    verdict_changes: tuple[int, ...] = ()
    """For each dataset, so that a new verdict makes this another selection."""
    where: Conditions = ()
    """On the neurons' labels."""
    maps: tuple[Dataset, ...] = ()
    """The datasets of maps that were chosen too. Only the Circuits page looks at them."""

    @classmethod
    def now(
        cls,
        records: Records,
        fittings: Sequence[Fitting],
        regions: Sequence[str],
        thresholds: Thresholds,
        where: Conditions = (),
        maps: Sequence[Dataset] = (),
    ) -> Self:
        changes = tuple(records.n_changes(fitting.dataset) for fitting in fittings)
        return cls(tuple(fittings), tuple(regions), thresholds, changes, where, tuple(maps))

    def judged(self, table: pd.DataFrame, records: Records) -> pd.DataFrame:
        """Of the table from `in_regions`, those that `where` keeps, with their inclusion."""
        return with_inclusion(self.with_verdicts(table, records), self.thresholds)

    def with_verdicts(self, table: pd.DataFrame, records: Records) -> pd.DataFrame:
        """The part of `judged` that no threshold changes."""
        if self.where:
            labels = pd.DataFrame({name: label_or_number(table, name) for name, _ in self.where})
            table = table[meeting(labels, self.where)].reset_index(drop=True)
        datasets = [fitting.dataset for fitting in self.fittings]
        if not any(records.n_changes(d) or d.brought_verdicts is not None for d in datasets):
            return table.assign(**dict.fromkeys(IN_FORCE, ""))
        verdicts = pd.concat(
            in_force(records.verdicts(fitting.dataset), fitting).assign(dataset=fitting.dataset.id)
            for fitting in self.fittings
        )
        # -1, for a neuron without a verdict, takes the empty text at the end.
        codes = table["dataset"].cat.categories.get_indexer(verdicts["dataset"])
        wanted = table["dataset"].cat.codes.to_numpy(np.int64) << 32 | table["row"].to_numpy()
        places = pd.Index(codes << 32 | verdicts["row"].to_numpy()).get_indexer(wanted)
        columns = {
            name: pd.array([*verdicts[name], ""], dtype="str").take(places) for name in IN_FORCE
        }
        return table.assign(**columns)

    def request(self) -> dict[str, Any]:
        """As JSON. Equal requests give equal tables, so it also keys the cache."""
        return {
            "fittings": [fitting.request() for fitting in self.fittings],
            "states": [
                [f.key, str(f.dataset.manifest.created), f.dataset.manifest.revision]
                for f in self.fittings
            ],
            "regions": self.regions,
            "where": self.where,
            "thresholds": self.thresholds.model_dump(),
            "exceptions": self.thresholds.exceptions,
            "verdict_changes": self.verdict_changes,
            "maps": [[d.id, str(d.manifest.created), d.manifest.revision] for d in self.maps],
        }

    @classmethod
    def from_request(cls, datasets: DatasetStore, request: dict[str, Any]) -> Self:
        fittings = tuple(Fitting.from_request(datasets, own) for own in request["fittings"])
        return cls(
            fittings,
            tuple(request["regions"]),
            Thresholds(**request["thresholds"], exceptions=request.get("exceptions", ())),
            tuple(request["verdict_changes"]),
            conditions_of(request.get("where", ())),
            tuple(datasets.get(own[0]) for own in request.get("maps", ())),
        )


def no_neurons() -> pd.DataFrame:
    """The table of a selection that has only maps."""
    return pd.DataFrame(columns=["included", "simulated"], dtype=bool)


def label_or_number(table: pd.DataFrame, name: str) -> pd.Series:
    """The column that a condition on neurons tests."""
    return table[name] if name in table and name != GRANULARITY else label_of(table, name)


def thresholds_for(
    given: Thresholds, estimator: Estimator[Any], datasets: Sequence[Dataset]
) -> Thresholds:
    """The user's limits hold for all. Where there is none, fits keep their own estimator's."""
    others = {
        name: given.with_defaults(ESTIMATORS[name].thresholds if name in ESTIMATORS else {})
        for name in estimators_in(datasets)
    }
    return given.with_defaults(estimator.thresholds).with_exceptions(others)


def caveats_of(fittings: Sequence[Fitting]) -> list[str]:
    """What a reader of any result from these fits should be told."""
    titles: dict[str, list[str]] = {}
    for fitting in fittings:
        for name in estimators_in([fitting.dataset]) or [fitting.estimator.name]:
            titles.setdefault(name or "an unnamed one", []).append(fitting.dataset.title)
    sources = "; ".join(f"{name} for {joined(own)}" for name, own in titles.items())
    mixed = (
        f"These results mix estimators ({sources}). Each keeps its own default thresholds, and a "
        "difference between them may be the method's."
    )
    recorded = {f.dataset.id: f.dataset for f in fittings if f.dataset.has_spikes}
    return [
        *filter(None, (fitting.caveat for fitting in fittings)),
        *[mixed] * (len(titles) > 1),
        *(_repeats(tuple(recorded.values())) if len(recorded) > 1 else ()),
    ]


@lru_cache(maxsize=4)
def _repeats(datasets: tuple[Dataset, ...]) -> list[str]:
    are_apart = len({item.title for item in datasets}) == len(datasets)
    return repeats_between({item.title if are_apart else item.id: item.spikes for item in datasets})


def in_regions(tables: Sequence[pd.DataFrame], regions: Sequence[str]) -> pd.DataFrame:
    table = combine(tables)
    return table[table["region"].isin(regions)].reset_index(drop=True) if regions else table
