"""Cut the neuron table into cells by two labels: by default, a region in a species."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dashboard.population.labels import NO_LABEL, label_of
from dashboard.recording.atlas import UNKNOWN
from dashboard.recording.spikes import Floats, Integers


class NoAnalysisError(Exception):
    """The data do not allow an analysis. The message tells the user why, as a sentence."""


@dataclass(frozen=True)
class Cell:
    group: str
    colour: str
    n_recorded: int
    included_rows: Integers
    """Positions in the table."""

    @property
    def name(self) -> str:
        return f"{self.colour} {self.group}".strip() if self.colour != UNKNOWN else self.group


class Groups:
    def __init__(self, table: pd.DataFrame, group: str = "region", colour: str = "species") -> None:
        self.table, self.group = table, group
        self.colour = NO_LABEL if colour == group else colour
        self.group_labels, self.colour_labels = label_of(table, group), label_of(table, self.colour)
        self._columns: dict[str, Floats] = {}

    @cached_property
    def cells(self) -> list[Cell]:
        """Every cell in which something was recorded, in display order."""
        groups, colours = self.group_labels.cat, self.colour_labels.cat
        n_colours = len(colours.categories)
        codes = groups.codes.to_numpy(np.int64) * n_colours + colours.codes.to_numpy(np.int64)
        included = self.table["included"].to_numpy()
        return [
            Cell(
                group=groups.categories[code // n_colours],
                colour=colours.categories[code % n_colours],
                n_recorded=len(rows),
                included_rows=rows[included[rows]],
            )
            for code, rows in sorted(pd.Series(codes).groupby(codes).indices.items())
        ]

    @cached_property
    def group_names(self) -> list[str]:
        return list(dict.fromkeys(cell.group for cell in self.cells))

    @cached_property
    def colour_names(self) -> list[str]:
        recorded = {cell.colour for cell in self.cells}
        return [name for name in self.colour_labels.cat.categories if name in recorded]

    def values(self, cell: Cell, column: str) -> Floats:
        """The included neurons' values, without any that are missing."""
        if column not in self._columns:
            self._columns[column] = self.table[column].to_numpy(np.float64)
        values = self._columns[column][cell.included_rows]
        return values[np.isfinite(values)]

    def sample(self, column: str) -> pd.DataFrame:
        """What tests are run on: `value`, `group` and `colour` of the included neurons.

        A neuron whose label is unknown belongs to no group, so it is left out unless all are.
        """
        frame = {
            "value": self.table[column],
            "group": self.group_labels,
            "colour": self.colour_labels,
        }
        sample = pd.DataFrame(frame)[self.table["included"] & self.table[column].notna()]
        for label in ("group", "colour"):
            if (known := sample[label] != UNKNOWN).any():
                sample = sample[known]
        return sample.assign(
            group=sample["group"].cat.remove_unused_categories(),
            colour=sample["colour"].cat.remove_unused_categories(),
        )
