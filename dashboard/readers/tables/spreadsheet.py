"""The sheets of an Excel or OpenDocument workbook. Formulas give their saved values."""

from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from dashboard.readers.limits import check_packed_file
from dashboard.readers.tables import layout
from dashboard.readers.tables.base import SAMPLE_CELLS, SAMPLE_ROWS, EmptyTableError, Table
from dashboard.readers.tables.footers import Footer, footer_note
from dashboard.readers.tables.numbers import decimal_mark

_LAST_EXCEL_ROWS = (65_536, 1_048_576)


class SheetTable(Table):
    def __init__(self, name: str, first_line: int, values: list[list[Any]]) -> None:
        self.name = name
        self._rows = [[_as_text(value) for value in row] for row in values]
        head = self._rows[:SAMPLE_ROWS]
        if not any(map(any, head)):
            raise EmptyTableError(f"{name}: it is empty. Export or copy it again.")
        self.columns, self._first_row, self.has_header = layout.find_header(head)
        self._first_line = first_line
        # Numbers stored as text follow the writer's locale; true numbers are rewritten to match.
        typed = (v.strip() for row in values[:SAMPLE_ROWS] for v in row if isinstance(v, str))
        self.decimal = decimal_mark(islice(typed, SAMPLE_CELLS), "", name)
        if self.decimal == ",":
            for cells, row in zip(self._rows, values, strict=True):
                cells[:] = [
                    c.replace(".", ",") if isinstance(v, float) else c
                    for c, v in zip(cells, row, strict=True)
                ]
        body = self._rows[self._first_row :]
        self._end = self._first_row + Footer(body[:SAMPLE_ROWS]).start(body)
        self._take_sample(self._rows[self._first_row : self._end])

    @property
    def notes(self) -> list[str]:
        notes = footer_note(self._rows[self._end :], self.name)
        if self._first_line - 1 + len(self._rows) in _LAST_EXCEL_ROWS:
            notes.append(f"{self.name} ends on Excel's very last row, so it may be cut short.")
        return notes

    def cells(self) -> pd.DataFrame:
        numbered = enumerate(self._rows, self._first_line)
        return self._frame(islice(numbered, self._first_row, self._end))


def open_sheets(path: Path) -> dict[str, Callable[[], Table]]:
    """The sheets that are not empty, each read when it is called."""
    from python_calamine import CalamineWorkbook

    check_packed_file(path)
    with CalamineWorkbook.from_path(path) as workbook:
        sheets = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
    sheets = [sheet for sheet in sheets if sheet.start]
    if not sheets:
        raise EmptyTableError(f"{path.name}: every sheet is empty. Export or copy it again.")

    def table(sheet: Any) -> Table:
        name = f"{path.name}, sheet {sheet.name}" if len(sheets) > 1 else path.name
        return SheetTable(name, sheet.start[0] + 1, sheet.to_python())

    return {sheet.name: cache(partial(table, sheet)) for sheet in sheets}


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    return str(value).strip()
