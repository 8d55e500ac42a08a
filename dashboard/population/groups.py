"""Cut the neuron table into cells: one region in one species."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dashboard.recording.spikes import Floats, Integers


@dataclass(frozen=True)
class Cell:
    region: str
    species: str
    n_recorded: int
    included_rows: Integers
    """Positions in the table."""

    def values(self, table: pd.DataFrame, column: str) -> Floats:
        """The included neurons' values, without any that are missing."""
        values = table[column].to_numpy(np.float64)[self.included_rows]
        return values[np.isfinite(values)]


def cells_of(table: pd.DataFrame) -> list[Cell]:
    """Every cell in which something was recorded, in display order."""
    regions, species = table["region"].cat, table["species"].cat
    n_species = len(species.categories)
    codes = regions.codes.to_numpy(np.int64) * n_species + species.codes.to_numpy(np.int64)
    included = table["included"].to_numpy()
    return [
        Cell(
            region=regions.categories[code // n_species],
            species=species.categories[code % n_species],
            n_recorded=len(rows),
            included_rows=rows[included[rows]],
        )
        for code, rows in sorted(pd.Series(codes).groupby(codes).indices.items())
    ]
