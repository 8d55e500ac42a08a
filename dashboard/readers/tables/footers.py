"""The rows below a table that are not part of it: totals, remarks, a closing fence."""

import re
from collections.abc import Sequence

from dashboard.phrases import listed
from dashboard.readers.tables.headers import words_of
from dashboard.readers.tables.numbers import MISSING, looks_numeric

ROWS_SEARCHED = 12

_SUMMARY = re.compile(
    r"(grand |sub ?)?(totals?|sum|mean|average|avg|median|summe|gesamt|mittelwert|moyenne|合计)"
)
# These may also name an animal or a strain, so they count only below a plain summary.
_STATISTIC = re.compile(r"sd|std|stdev|std dev|sem?|min|max|n|count")


class Footer:
    """Judges a table's last rows by how they differ from its first."""

    def __init__(self, first_rows: Sequence[list[str]], *, split_at_spaces: bool = False) -> None:
        self._split_at_spaces = split_at_spaces
        full = [cells for cells in first_rows if _has_number(cells) or len(_filled(cells)) > 1]
        self._is_plain_list = not full
        self._starts_with_numbers = bool(full) and _has_number(full[0])
        self._is_wide = any(len(cells) > 1 for cells in full)
        self._name_patterns = {_pattern(cells[0]) for cells in full if _has_number(cells)}

    def start(self, rows: Sequence[list[str]]) -> int:
        """The index of the footer's first row, or the number of rows if there is none."""
        start, seen = len(rows), set()
        for index in reversed(range(max(len(rows) - ROWS_SEARCHED, 0), len(rows))):
            if not (filled := _filled(rows[index])):
                continue
            label = " ".join(words_of(filled[0]))
            if label and label in seen:
                return len(rows)  # A neuron or an animal that happens to have such a name.
            seen.add(label)
            if _SUMMARY.fullmatch(label) or self._is_remark(filled):
                start = index
            elif not _STATISTIC.fullmatch(label):
                break
        return start

    def _is_remark(self, filled: list[str]) -> bool:
        if self._is_plain_list or _has_number(filled[:1]):
            return False
        if self._split_at_spaces and len(filled) > 1:
            return self._starts_with_numbers and not _has_number(filled[1:2]) and len(filled) > 2
        # A name alone may be a neuron that never fired.
        text = filled[0]
        if len(filled) > 1 or _pattern(text) in self._name_patterns:
            return False
        names_are_numbers = self._name_patterns == {"0"} and self._is_wide
        return names_are_numbers or re.fullmatch(r"[\w#.+/-]*\w[\w#.+/-]*", text) is None


def footer_note(rows: Sequence[list[str]], source: str) -> list[str]:
    labels = [repr(filled[0]) for cells in rows if (filled := _filled(cells))]
    if not labels:
        return []
    return [f"Left out the totals or remarks at the end of {source}: {listed(labels)}."]


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell not in MISSING]


def _has_number(cells: list[str]) -> bool:
    return any(looks_numeric(cell) or cell.casefold().lstrip("+-") == "inf" for cell in cells)


def _pattern(name: str) -> str:
    """What names of one series share: "tt 1 c2" and "tt 4 c10" give the same."""
    return "0" if looks_numeric(name) else re.sub(r"\d+", "0", name)
