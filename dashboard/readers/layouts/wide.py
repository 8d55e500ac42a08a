"""Tables that give each neuron a column or a row of its own."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dashboard.readers.collector import SpikeCollector
from dashboard.readers.layouts.shapes import is_counter
from dashboard.readers.limits import check_neuron_count
from dashboard.readers.raw import RawSpikes, distinct_units
from dashboard.readers.reading import Reading
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.headers import REPEAT, time_unit_of
from dashboard.readers.tables.numbers import MISSING, is_number


def train_columns(table: Table) -> list[str]:
    """Every column but a first one that only counts the rows."""
    has_index = len(table.columns) > 1 and is_counter(table.sample_numbers()[:, 0])
    return table.columns[has_index:]


def read_neuron_columns(table: Table, columns: Sequence[str], reading: Reading) -> RawSpikes:
    collector = SpikeCollector(reading.new_folder(), table.name)
    for chunk, share in table.chunks([], columns):
        for number, column in enumerate(columns):
            times = chunk[column].to_numpy()
            collector.add_to(number, times[~np.isnan(times)])
        reading.progress(f"Reading {table.name}", share)
    declared = {time_unit_of(column) for column in columns}
    time_unit = declared.pop() if len(declared) == 1 else None
    names = [column.removesuffix(REPEAT) for column in columns]
    if not table.has_header:
        names = [str(number + 1) for number in range(len(columns))]
    elif time_unit:
        names = [re.sub(r"[\W_]+\w+?[)\]]?$", "", name) or name for name in names]
    raw = _collected(table, names, collector)
    raw.time_unit = time_unit
    return raw


def read_neuron_rows(table: Table, reading: Reading) -> RawSpikes:
    """A row starts with its unit's name, if that is not a number or the header says so."""
    collector = SpikeCollector(reading.new_folder(), table.name)
    has_names = table.find("unit") == table.columns[0]
    names: list[str] = []
    for cells in table.rows():
        first = cells.iloc[:1]
        is_named = has_names or not (is_number(first, table.decimal) | first.isin(MISSING)).all()
        times = table.numbers(cells.iloc[int(is_named) :])
        collector.add_to(len(names), times[~np.isnan(times)])
        names.append(first.iloc[0] if is_named else str(len(names) + 1))
        check_neuron_count(len(names), table.name)
        reading.progress(f"Reading {table.name}", 0)
    raw = _collected(table, names, collector)
    raw.is_nameless_neuron = names == ["1"]
    return raw


def _collected(table: Table, names: list[str], collector: SpikeCollector) -> RawSpikes:
    notes = table.notes
    neurons = pd.DataFrame({"unit": distinct_units(names, notes)})
    return RawSpikes(
        source=table.name, neurons=neurons, train=lambda row: collector.train([row]), notes=notes
    )
