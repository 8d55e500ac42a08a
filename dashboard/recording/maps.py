"""Maps of synaptic input from photostimulation, or laminar matrices that were made from such."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from dashboard.recording.contents import Contents, FitTable, Recording, with_standard_labels
from dashboard.recording.spikes import Floats

GRID = ("soma_depth_um", "first_row_depth_um", "spacing_um", "column_spacing_um", "soma_column")
"""Depths count from the pia. `soma_column` counts from 1, and may lie between two columns."""
SITE_TYPES = {
    **dict.fromkeys(("cell", "row", "column"), "int64"),
    **{"current_pa": "float64", "direct": "bool", "onset_ms": "float64"},
}
LONGEST_SIDE = 256
DEEPEST_UM = 10_000


@dataclass(frozen=True)
class CellMap:
    """Row 0 is the most superficial."""

    current_pa: Floats
    """Inward is positive. NaN where nothing was measured."""
    direct: Any = False
    """Where the flash excited the cell itself."""
    onset_ms: Any = np.nan

    @property
    def synaptic_pa(self) -> Floats:
        return np.where(self.direct, np.nan, self.current_pa)

    @property
    def is_outward(self) -> bool:
        """Clearly so, unlike a map of noise."""
        return bool(np.nansum(self.synaptic_pa) < -0.3 * np.nansum(np.abs(self.synaptic_pa)))

    def mirrored(self) -> "CellMap":
        layers = np.broadcast_arrays(self.current_pa, self.direct, self.onset_ms)
        return CellMap(*(layer[:, ::-1] for layer in layers))


@dataclass(frozen=True, kw_only=True)
class InputMaps(Contents):
    """Its `neurons` are the mapped cells. A finished matrix takes the place of one cell."""

    grids: pd.DataFrame
    """A row per cell, with `GRID`. No rows if these are finished matrices."""
    sites: pd.DataFrame
    """`SITE_TYPES`, in order of cell, row and column, each from 0. A matrix's rows receive."""

    @classmethod
    def of(
        cls, labels: pd.DataFrame, grids: pd.DataFrame, maps: Sequence[CellMap], **more: Any
    ) -> Self:
        parts = [
            np.broadcast_arrays(
                cell, *np.indices(own.current_pa.shape), own.current_pa, own.direct, own.onset_ms
            )
            for cell, own in enumerate(maps)
        ]
        columns = (np.concatenate([a.ravel() for a in own]) for own in zip(*parts, strict=True))
        return cls(
            neurons=with_standard_labels(labels).assign(n_spikes=np.nan, rate_hz=np.nan),
            grids=grids.reindex(columns=list(GRID)).astype("float64").reset_index(drop=True),
            sites=pd.DataFrame(dict(zip(SITE_TYPES, columns, strict=True))).astype(SITE_TYPES),
            **more,
        )

    @property
    def are_matrices(self) -> bool:
        return self.grids.empty

    def cell_maps(self) -> list[CellMap]:
        """Raises ValueError unless each cell has a whole grid."""
        ends = self.sites["cell"].to_numpy().searchsorted(np.arange(1, len(self.neurons)))
        rows, *layers = (
            np.split(self.sites[name].to_numpy(), ends)
            for name in ("row", "current_pa", "direct", "onset_ms")
        )
        return [
            CellMap(*(layer.reshape(row.max() + 1, -1) for layer in own))
            for row, *own in zip(rows, *layers, strict=True)
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"neurons": self.neurons, "grids": self.grids, "sites": self.sites}


AnyContents = Recording | FitTable | InputMaps
