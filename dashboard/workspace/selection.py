"""A set of neurons under given thresholds, described so that a worker can rebuild it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from dashboard.population.inclusion import Thresholds
from dashboard.population.neuron_table import combine
from dashboard.workspace.fitting import Fitting
from dashboard.workspace.store import DatasetStore


@dataclass(frozen=True)
class Selection:
    fittings: tuple[Fitting, ...]
    regions: tuple[str, ...]
    """Empty means all."""
    thresholds: Thresholds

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
        }

    @classmethod
    def from_request(cls, datasets: DatasetStore, request: dict[str, Any]) -> Self:
        fittings = tuple(Fitting.from_request(datasets, own) for own in request["fittings"])
        return cls(fittings, tuple(request["regions"]), Thresholds(**request["thresholds"]))


def in_regions(tables: Sequence[pd.DataFrame], regions: Sequence[str]) -> pd.DataFrame:
    table = combine(tables)
    return table[table["region"].isin(regions)].reset_index(drop=True) if regions else table
