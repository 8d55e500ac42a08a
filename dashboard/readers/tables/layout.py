"""Find the delimiter and the header among a table's first rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from dashboard.readers.tables.headers import distinct_names, is_known
from dashboard.readers.tables.numbers import MISSING, looks_numeric

SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",")  # Commas last: they may be decimal marks.
_ROWS_SEARCHED_FOR_HEADER = 60
COMMENT_MARKS = ("#", "%", "//")


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's trimmed cells, after the number of lines used up so far."""
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that splits the most lines into the same number of cells."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]
    content = [line for line in lines if line.strip() and not line.startswith(COMMENT_MARKS)]

    def agreement(delimiter: str) -> tuple[bool, int]:
        rows = [cells for _, cells in split_rows(content or lines, delimiter)]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        return 2 * widths.total() >= len(rows), max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    if agreement(best)[0]:
        return best
    return SPACES if agreement(SPACES)[0] else "\t"


def find_header(rows: Sequence[list[str]]) -> tuple[list[str], int, bool]:
    """The columns' names, the index of the first row of data, and whether there was a header."""
    filled = [sum(map(bool, cells)) for cells in rows]
    usual = Counter(count for count in reversed(filled) if count).most_common(1)[0][0]
    head = [_uncommented(cells) for cells in rows[:_ROWS_SEARCHED_FOR_HEADER]]

    def likeness(index: int) -> tuple[int, bool, int]:
        known = sum(is_known(cell) for cell in head[index])
        return known, head[index] is rows[index], sum(map(bool, head[index]))

    wide_enough = [index for index, cells in enumerate(head) if sum(map(bool, cells)) >= usual - 1]
    named = [index for index in wide_enough if not any(map(looks_numeric, head[index]))]
    best = max(named, key=likeness, default=None)
    if best is not None and likeness(best)[0]:
        return _names(head[best], rows[best + 1 :]), best + 1, True

    first_data = next((i for i, cells in enumerate(rows) if _is_data(cells, usual)), 1)
    above = [index for index in range(min(first_data, len(head))) if filled[index]]
    if above and len(_trimmed(head[above[-1]])) >= len(_trimmed(rows[first_data % len(rows)])):
        return _names(head[above[-1]], rows[first_data:]), above[-1] + 1, True
    width = max((len(_trimmed(cells)) for cells in rows[first_data:]), default=1)
    return distinct_names([""] * width), first_data, False


def is_comment(cells: Sequence[str], width: int) -> bool:
    """A unit may be called "#1", so a mark alone does not make a comment."""
    first = cells[0] if cells else ""
    spaced = first in COMMENT_MARKS or first.startswith(tuple(f"{m} " for m in COMMENT_MARKS))
    return spaced or (first.startswith(COMMENT_MARKS) and len(cells) != width)


def _is_data(cells: list[str], usual: int) -> bool:
    present = [cell for cell in cells if cell not in MISSING]
    numbers = sum(map(looks_numeric, present))
    if not numbers or is_comment(cells, len(cells)):
        return False
    return numbers == len(present) or len(present) >= usual


def _uncommented(cells: list[str]) -> list[str]:
    """`numpy.savetxt` writes its header as a comment."""
    if not cells or not cells[0].startswith(COMMENT_MARKS):
        return cells
    first = cells[0].lstrip("#%/ ")
    return [first, *cells[1:]] if first else cells[1:]


def _trimmed(cells: list[str]) -> list[str]:
    end = max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
    return cells[:end]


def _names(header: list[str], data: Sequence[list[str]]) -> list[str]:
    """Unnamed columns at the right edge count only if something is in them."""
    used = max((len(_trimmed(cells)) for cells in data), default=0)
    return distinct_names(header[: max(len(_trimmed(header)), used)])
