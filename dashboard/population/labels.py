"""The labels by which neurons can be grouped."""

import numpy as np
import pandas as pd

from dashboard.recording.atlas import UNKNOWN, Vocabulary, load_atlas
from dashboard.recording.contents import RESULT_COLUMNS

NO_LABEL = "none"
GRANULARITY = "granularity"

_ALWAYS_OFFERED = ("region", "species", "area", "dataset")
_NEVER_OFFERED = (*RESULT_COLUMNS, "unit", NO_LABEL)
_MOST_NUMERIC_LEVELS = 24


def label_names(table: pd.DataFrame) -> list[str]:
    """Text columns that say something, and numeric ones with few values."""
    names = list(_ALWAYS_OFFERED)
    for name, column in table.items():
        if name not in (*names, *_NEVER_OFFERED):
            n_levels = column.replace("", None).nunique()
            is_number = pd.api.types.is_numeric_dtype(column)
            names += [name] * (1 < n_levels <= _MOST_NUMERIC_LEVELS if is_number else n_levels > 0)
    if GRANULARITY not in names and (label_of(table, GRANULARITY) != UNKNOWN).any():
        names.append(GRANULARITY)
    return names


def label_of(table: pd.DataFrame, name: str) -> pd.Series:
    """As categories in display order. A missing label is "unknown"."""
    if name == NO_LABEL:
        return pd.Series(pd.Categorical.from_codes(np.zeros(len(table), int), [""]), table.index)
    if name == GRANULARITY:
        return _granularity(table)
    if name in table and isinstance(table[name].dtype, pd.CategoricalDtype):
        return table[name]
    codes, values = pd.factorize(table.get(name, pd.Series("", table.index)), use_na_sentinel=False)
    return _categories(table, codes, [_as_name(value) for value in values], Vocabulary({}))


def _granularity(table: pd.DataFrame) -> pd.Series:
    vocabulary = load_atlas().granularity
    codes, areas = pd.factorize(table["area"])
    names = [vocabulary.lookup(area) for area in areas]
    if GRANULARITY in table:
        own_codes, own = pd.factorize(table[GRANULARITY].replace("", None))
        codes = np.where(own_codes < 0, codes, len(names) + own_codes)
        names += [vocabulary.standard_name(_as_name(value)) for value in own]
    return _categories(table, codes, names, vocabulary)


def _categories(
    table: pd.DataFrame, codes: object, names: list[str], order: Vocabulary
) -> pd.Series:
    distinct = pd.Categorical(names, order.ordered(names))
    return pd.Series(distinct.take(codes), table.index)


def _as_name(value: object) -> str:
    if pd.isna(value) or value == "":
        return UNKNOWN
    return f"{value:.12g}" if isinstance(value, float) else str(value)
