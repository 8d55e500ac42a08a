"""What every kind of table offers to the readers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from dashboard.errors import UserError
from dashboard.phrases import counted, listed
from dashboard.readers.tables.headers import find_column
from dashboard.readers.tables.layout import is_comment
from dashboard.readers.tables.numbers import DecimalMark, is_numeric, parse_numbers
from dashboard.recording.spikes import Floats

TEXT = pa.dictionary(pa.int32(), pa.string())


class Table(ABC):
    name: str
    columns: list[str]
    has_header: bool = True
    decimal: DecimalMark = "."

    @property
    def notes(self) -> list[str]:
        return []

    @abstractmethod
    def cells(self) -> pd.DataFrame:
        """The whole table as trimmed text, indexed by line number, without empty rows."""

    def chunks(
        self, text: Sequence[str], numbers: Sequence[str]
    ) -> Iterator[tuple[pa.Table, float]]:
        """Yield the given columns, as `TEXT` and as floats, and the share read so far."""
        yield self._typed(self.cells(), text, numbers), 1.0

    def find(self, role: str) -> str | None:
        return find_column(self.columns, role, self.name)

    def require(self, role: str, standard_name: str, meaning: str) -> str:
        if column := self.find(role):
            return column
        found = f"Its columns are {listed(self.columns)}" if self.has_header else "It has no header"
        raise UserError(
            f"{self.name}: there is no {standard_name!r} column. {found}. "
            f"Name the column that holds {meaning} {standard_name!r}."
        )

    def numbers(self, cells: pd.Series) -> Floats:
        return parse_numbers(cells, self.decimal, self.name)

    def values(self, cells: pd.Series) -> pd.Series:
        """A column of labels: numbers if all of it is numbers, else text."""
        if cells.str.match(r"0[0-9]|[0-9]{16}").any() or not is_numeric(cells, self.decimal):
            return cells  # "007" and very long numbers are names.
        numbers = self.numbers(cells)
        whole = np.isfinite(numbers).all() and (numbers == numbers.round()).all()
        small = whole and (np.abs(numbers) < 2**53).all()
        return pd.Series(numbers.astype(np.int64) if small else numbers, index=cells.index)

    def _frame(self, rows: Iterable[tuple[int, list[str]]]) -> pd.DataFrame:
        width = len(self.columns)
        lines, kept = [], []
        for line, cells in rows:
            if not any(cells) or is_comment(cells, width) or cells == self.columns:
                continue
            if any(cells[width:]):
                raise UserError(
                    f"{self.name}, line {line}: it has {counted(len(cells), 'cell')} but the "
                    f"table has {counted(width, 'column')}. Put quotes around any text or number "
                    "that contains the separator."
                )
            lines.append(line)
            kept.append(cells[:width] + [""] * (width - len(cells)))
        return pd.DataFrame(kept, index=lines, columns=self.columns, dtype="str")

    def _typed(self, cells: pd.DataFrame, text: Sequence[str], numbers: Sequence[str]) -> pa.Table:
        return pa.table(
            {name: pa.array(cells[name], pa.string()).dictionary_encode() for name in text}
            | {name: self.numbers(cells[name]) for name in numbers}
        )
