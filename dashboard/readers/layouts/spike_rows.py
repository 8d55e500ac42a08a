"""A table with one row per spike: the plain format."""

import numpy as np
import pandas as pd
import pyarrow as pa

from dashboard.errors import UserError
from dashboard.phrases import listed
from dashboard.readers.collector import SpikeCollector
from dashboard.readers.limits import check_neuron_count
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import Reading
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.headers import time_unit_of
from dashboard.readers.tables.labels import standard_columns, tidy_ids
from dashboard.readers.tables.numbers import MISSING
from dashboard.recording.atlas import natural_order
from dashboard.recording.contents import IDENTITY
from dashboard.recording.spikes import Integers


def read_spike_rows(table: Table, reading: Reading) -> RawSpikes:
    time_column = table.require("time", "time_s", "the spike times")
    label_columns, trial_column = standard_columns(table), table.find("trial")
    text_columns = [*label_columns.values(), *filter(None, [trial_column])]

    collector, trial_collector = (
        SpikeCollector(reading.new_folder(), table.name) for _ in range(2)
    )
    label_sets: dict[tuple[str, ...], int] = {}
    trial_names: dict[tuple[str, ...], int] = {}
    for chunk, share in table.chunks(text_columns, [time_column]):
        if chunk.num_rows:
            numbers = _number_rows(chunk.select(list(label_columns.values())), label_sets)
            check_neuron_count(len(label_sets), table.name)
            collector.add(numbers, chunk[time_column].to_numpy())
            if trial_column:
                trial_collector.add(
                    numbers, _number_rows(chunk.select([trial_column]), trial_names)
                )
        reading.progress(f"Reading {table.name}", share)

    labels = pd.DataFrame(list(label_sets), columns=list(label_columns), dtype="str")
    labels = labels.apply(
        lambda text: tidy_ids(text) if text.name in IDENTITY else text.str.strip()
    )
    nameless = labels["unit"].isin(MISSING)
    if n_nameless := np.isfinite(collector.train(labels.index[nameless])).sum():
        raise UserError(
            f"{table.name}: the column {label_columns['unit']!r} is empty in {n_nameless:,} of the "
            "rows that have a time. Give every spike its unit, or delete those rows."
        )
    if nameless.all():
        raise UserError(f"{table.name}: it has a header but no spikes. Export it again.")

    notes = table.notes
    neurons, members = _group_into_neurons(labels[~nameless], table.name, notes)
    if unused := [name for name in table.columns if name not in (time_column, *text_columns)]:
        notes.append(f"Columns of {table.name} that were not used: {listed(unused)}.")
    raw = RawSpikes(
        source=table.name,
        neurons=neurons,
        train=lambda neuron: collector.train(members[neuron]),
        time_unit=time_unit_of(time_column),
        notes=notes,
    )
    if trial_column:
        names = [name.strip() for (name,) in trial_names]
        ranks = pd.Categorical(names, sorted(set(names), key=natural_order)).codes
        raw.trial_numbers = lambda neuron: ranks[trial_collector.train(members[neuron]).astype(int)]
    return raw


def _number_rows(labels: pa.Table, numbers: dict[tuple[str, ...], int]) -> Integers:
    """Number each row by its combination of labels, adding new combinations to `numbers`."""
    columns = [column.combine_chunks() for column in labels.unify_dictionaries().columns]
    codes = [column.indices.to_numpy() for column in columns]
    # Most files list one neuron after another, so only the first row of each run matters.
    changes = np.logical_or.reduce([code[1:] != code[:-1] for code in codes])
    heads = np.concatenate(([0], np.flatnonzero(changes) + 1))
    combination = np.zeros(len(heads), dtype=np.int64)
    for column, code in zip(columns, codes, strict=True):
        combination = pd.factorize(combination * len(column.dictionary) + code[heads])[0]
    first_rows = heads[~pd.Index(combination).duplicated()]
    texts = zip(*(column.take(first_rows).to_pylist() for column in columns), strict=True)
    known = np.array([numbers.setdefault(text, len(numbers)) for text in texts])
    return np.repeat(known[combination], np.diff(heads, append=labels.num_rows))


def _group_into_neurons(
    labels: pd.DataFrame, source: str, notes: list[str]
) -> tuple[pd.DataFrame, list[list[int]]]:
    """One row per neuron, in natural order, and the rows of `labels` that make up each."""
    labels = labels.assign(session=labels.get("session", "")).replace("", None)
    labels["session"] = labels["session"].fillna("")
    # Where numbering starts again for each subject or area, merging would mix neurons.
    for label, part, scope in (("subject", "session", ["session"]), ("area", "unit", IDENTITY)):
        if label in labels and labels.groupby(list(scope))[label].nunique().gt(1).any():
            owner = labels.groupby(list(IDENTITY))[label].ffill().fillna("")
            labels[part] = (owner + "/" + labels[part]).str.strip("/")
            notes.append(
                f"{source} uses the same {part} for more than one {label}, so they were kept "
                f"apart under names such as {labels[part].iloc[0]!r}."
            )
    groups = labels.groupby(list(IDENTITY), sort=False)
    for label, is_mixed in groups.nunique().gt(1).items():
        if is_mixed.any():
            raise UserError(
                f"{source}: unit {is_mixed.idxmax()[1]!r} has more than one {label}. If these are "
                "different neurons, give them different units or add a 'session' column."
            )
    rows = groups.indices
    keys = sorted(rows, key=lambda key: (natural_order(key[0]), key[0], natural_order(key[1]), key))
    numbers = labels.index.to_numpy()
    members = [numbers[rows[key]].tolist() for key in keys]
    neurons = groups.first().reindex(pd.MultiIndex.from_tuples(keys, names=IDENTITY))
    return neurons.reset_index(), members
