"""Tauscope's plain format: a table with a row per site."""

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.phrases import counted, listed
from dashboard.readers.maps.cell_table import Mapped, column_named, yes_or_no
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.labels import tidy_ids
from dashboard.recording.maps import LONGEST_SIDE, CellMap

_NUMBERS = ("row", "column", "current_pa")
_DIRECT = ("direct", "is_direct", "direct_response")


def has_sites(table: Table) -> bool:
    return all(column_named(table, name) for name in _NUMBERS)


def read_sites(table: Table, notes: list[str]) -> dict[str, Mapped]:
    if lacking := [name for name in _NUMBERS if not column_named(table, name)]:
        raise UserError(
            f"{table.name}: there is no {lacking[0]!r} column. Its columns are "
            f"{listed(table.columns)}. A table of maps needs cell, row, column and current_pa."
        )
    cells = table.cells()
    direct = next(filter(None, (column_named(table, name) for name in _DIRECT)), None)
    if cells.empty:
        raise UserError(f"{table.name}: it has no rows. Export or copy it again.")
    sites = pd.DataFrame(
        {name: table.numbers(cells[column_named(table, name)]) for name in _NUMBERS}, cells.index
    )
    names = table.require("unit", "cell", "the cells' names")
    sites["cell"] = tidy_ids(cells[names])
    sites["direct"] = yes_or_no(table, cells[direct]) if direct else False
    places = sites[["row", "column"]]
    faults = {
        "the cell has no name. Fill it in": sites["cell"] == "",
        f"rows and columns are whole numbers from 1 to {LONGEST_SIDE}. Number them so": ~(
            places.isin(range(1, LONGEST_SIDE + 1)).all(axis=1)
        ),
        "this site is listed twice. Average a cell's repeats first": sites.duplicated(
            ["cell", "row", "column"]
        ),
        "the current is infinite. Leave it empty": np.isinf(sites["current_pa"]),
    }
    for fault, is_so in faults.items():
        if is_so.any():
            raise UserError(f"{table.name}, line {is_so.idxmax()}: {fault}.")
    found = {str(name): Mapped(_as_map(own)) for name, own in sites.groupby("cell", sort=False)}
    if n_absent := sum(cell.map.current_pa.size for cell in found.values()) - len(sites):
        notes.append(
            f"{table.name} lacks {counted(n_absent, 'site')}, which count as not measured. If they "
            "gave no response, list them with 0."
        )
    used = {names, direct, *(column_named(table, name) for name in _NUMBERS)}
    if unused := [name for name in table.columns if name not in used]:
        notes.append(f"Columns of {table.name} that were not used: {listed(unused)}.")
    if not direct:
        notes.append(f"No site is masked, since {table.name} has no 'direct' column.")
    notes += table.notes
    return found


def _as_map(sites: pd.DataFrame) -> CellMap:
    rows, columns = (sites[name].to_numpy(np.int64) - 1 for name in ("row", "column"))
    current_pa = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    direct = np.zeros(current_pa.shape, dtype=bool)
    current_pa[rows, columns], direct[rows, columns] = sites["current_pa"], sites["direct"]
    return CellMap(current_pa, direct)
