"""Text, workbooks and Parquet."""

from contextlib import suppress

from dashboard.errors import UserError
from dashboard.phrases import listed
from dashboard.readers.formats.base import Format, Source, each_file, ending_in
from dashboard.readers.layouts.tabular import likely_layout, read_table
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import QuestionError, Reading
from dashboard.readers.side_tables import SIDE_TABLES
from dashboard.readers.tables.opening import TABLE_SUFFIXES, open_tables
from dashboard.recording.contents import FitTable


def read_tables(source: Source, reading: Reading) -> RawSpikes | FitTable:
    name, sheets = source.path.name, open_tables(source.path, reading.options.encoding)
    if len(sheets) == 1:
        return read_table(next(iter(sheets.values()))(), reading)
    candidates = [sheet for sheet in sheets if sheet.casefold() not in SIDE_TABLES]
    plausible = []
    for sheet in candidates:
        with suppress(UserError):
            plausible += [sheet] * bool(likely_layout(sheets[sheet](), reading))
    plausible = plausible or candidates or list(sheets)
    only = plausible[0] if len(plausible) == 1 else None
    chosen = reading.choose("variable", "Sheet", list(sheets), only, name)
    if chosen is None:
        raise QuestionError(
            f"{name}: several sheets could hold the data: {listed(plausible)}. "
            "Choose one (--variable).",
            {"variable": plausible[0]},
        )
    found = read_table(sheets[chosen](), reading)
    if isinstance(found, RawSpikes):
        found.side_tables = {
            sheet.casefold(): table()
            for sheet, table in sheets.items()
            if sheet != chosen and sheet.casefold() in SIDE_TABLES
        }
    return found


FORMAT = Format("table", "Table", ending_in(*TABLE_SUFFIXES), each_file, read_tables)
