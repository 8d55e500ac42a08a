"""A set of neurons under given thresholds, described so that a worker can rebuild it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from dashboard.population.inclusion import Thresholds, with_inclusion
from dashboard.population.neuron_table import combine
from dashboard.workspace.fitting import Fitting
from dashboard.workspace.records import VERDICT_COLUMNS, Records
from dashboard.workspace.store import DatasetStore


@dataclass(frozen=True)
class Selection:
    fittings: tuple[Fitting, ...]
    regions: tuple[str, ...]
    """Empty means all."""
    thresholds: Thresholds
    verdict_changes: tuple[int, ...] = ()
    """For each dataset, so that a new verdict makes this another selection."""

    @classmethod
    def now(
        cls,
        records: Records,
        fittings: Sequence[Fitting],
        regions: Sequence[str],
        thresholds: Thresholds,
    ) -> Self:
        changes = tuple(records.n_changes(fitting.dataset) for fitting in fittings)
        return cls(tuple(fittings), tuple(regions), thresholds, changes)

    def judged(self, table: pd.DataFrame, records: Records) -> pd.DataFrame:
        """Add verdicts and inclusion to the table that `in_regions` makes."""
        given = []
        for fitting in self.fittings:
            own = records.verdicts(fitting.dataset).assign(dataset=fitting.dataset.id)
            given.append(own[own["estimator"] == fitting.verdict_scope[0]])
        verdicts = pd.concat(given)
        # -1, for a neuron without a verdict, takes the empty text at the end.
        codes = table["dataset"].cat.categories.get_indexer(verdicts["dataset"])
        wanted = table["dataset"].cat.codes.to_numpy(np.int64) << 32 | table["row"].to_numpy()
        places = pd.Index(codes << 32 | verdicts["row"].to_numpy()).get_indexer(wanted)
        columns = {
            name: pd.array([*verdicts[name], ""], dtype="str").take(places)
            for name in VERDICT_COLUMNS
        }
        return with_inclusion(table.assign(**columns), self.thresholds)

    def request(self) -> dict[str, Any]:
        """As JSON. Equal requests give equal tables, so it also keys the cache."""
        return {
            "fittings": [fitting.request() for fitting in self.fittings],
            "states": [
                [f.key, str(f.dataset.manifest.created), f.dataset.manifest.revision]
                for f in self.fittings
            ],
            "regions": self.regions,
            "thresholds": self.thresholds.model_dump(),
            "verdict_changes": self.verdict_changes,
        }

    @classmethod
    def from_request(cls, datasets: DatasetStore, request: dict[str, Any]) -> Self:
        fittings = tuple(Fitting.from_request(datasets, own) for own in request["fittings"])
        return cls(
            fittings,
            tuple(request["regions"]),
            Thresholds(**request["thresholds"]),
            tuple(request["verdict_changes"]),
        )


def in_regions(tables: Sequence[pd.DataFrame], regions: Sequence[str]) -> pd.DataFrame:
    table = combine(tables)
    return table[table["region"].isin(regions)].reset_index(drop=True) if regions else table
