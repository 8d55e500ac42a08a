"""Plain matrices of numbers in text, workbooks, NumPy's files and MAT-files."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dashboard.readers.blame import explaining
from dashboard.readers.formats.mat_file import load_mat
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.numbers import MISSING, is_number
from dashboard.readers.tables.opening import TABLE_SUFFIXES, open_tables
from dashboard.recording.label_text import plain_label
from dashboard.recording.spikes import Floats

SUFFIXES = (*TABLE_SUFFIXES, ".npy", ".mat")


@dataclass(frozen=True)
class Matrix:
    values: Floats
    names: tuple[str, ...] = ()
    """Of a square one's rows, if its columns have the same."""

    @property
    def is_square(self) -> bool:
        return self.values.shape[0] == self.values.shape[1]

    @property
    def is_surely_laminar(self) -> bool:
        """A table of spikes has ids or counts, which are whole, or times, which rise."""
        known = [own[np.isfinite(own)] for own in (*self.values, *self.values.T)]
        known = [own for own in known if len(own) > 3 and own.any()]
        are_spikes = [(own == own.round()).all() or (np.diff(own) >= 0).all() for own in known]
        looks_so = len(known) > 3 and np.mean(are_spikes) < 0.15 and (self.values % 1 > 0).any()
        has_ids = any((own == own.round()).all() for own in known)
        return self.is_square and (bool(self.names) or bool(looks_so and not has_ids))


def matrices_in(path: Path, encoding: str | None) -> dict[str, Matrix]:
    """By the name of the variable or sheet; a lone one's may be empty."""
    with explaining(path.name, "a matrix"):
        if path.suffix.casefold() == ".mat":
            return dict(_arrays(load_mat(path), ""))
        if path.suffix.casefold() == ".npy":
            return dict(_arrays(np.load(path, allow_pickle=False), ""))
        found = {name: _of_table(table()) for name, table in open_tables(path, encoding).items()}
    return {name: own for name, own in found.items() if own}


def _arrays(node: Any, name: str) -> Iterator[tuple[str, Matrix]]:
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _arrays(child, f"{name}.{key}".lstrip("."))
    elif (
        isinstance(node, np.ndarray)
        and node.dtype.kind in "fiu"
        and node.ndim == 2
        and min(node.shape) > 1
    ):
        yield name, Matrix(_finite(node))


def _of_table(table: Table) -> Matrix | None:
    """A header, and a first column that names the rows, are set aside."""
    cells, names = table.cells(), tuple[str, ...]()
    header = [plain_label(name) for name in table.columns]
    first = [plain_label(name) for name in cells.iloc[:, 0]]
    if table.has_header and first == header[1:]:
        cells, names = cells.iloc[:, 1:], tuple(first)
    elif table.has_header and first == [str(number) for number in range(len(first))]:
        cells = cells.iloc[:, 1:]
    elif not table.has_header and first[:1] == [""]:
        # Numbered rows and columns, as pandas writes them, under an empty corner.
        numbers = [cells.iloc[0, 1:].tolist(), first[1:]]
        if all(own == [str(n) for n in range(len(own))] for own in numbers):
            cells = cells.iloc[1:, 1:]
    every = pd.Series(cells.to_numpy().ravel(), dtype="str")
    # A few cells of text among numbers are faults, which `numbers` names.
    if (
        min(cells.shape) < 2
        or not is_number(every[~every.isin(MISSING)], table.decimal).mean() > 0.8
    ):
        return None
    return Matrix(_finite(np.column_stack([table.numbers(cells[own]) for own in cells])), names)


def _finite(values: Any) -> Floats:
    return np.where(np.isfinite(values), values, np.nan).astype(np.float64)
