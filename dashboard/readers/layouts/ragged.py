"""All neurons' times in one vector, beside another that says where each neuron's end."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dashboard.readers.tables.headers import stem_of
from dashboard.recording.spikes import Integers

_TIMES = re.compile(r"(all)?(spikes?|spk)?(times?|timestamps?|ts|t|samples?|trains?)?")
_COUNTS = re.compile(r"(s|spikes?|spk|unit)?(counts?|lengths?)|(n|num|nb)(spikes?|spk)")
_BOUNDS = re.compile(r".*(index|indptr|offsets?)")


def with_trains_split(tree: Mapping[str, Any], prefix: str = "") -> tuple[dict[str, Any], set[str]]:
    """The tree with each such vector as a list of trains, and the paths of those lists."""
    split, paths = dict(tree), set()
    for name, values in tree.items():
        if isinstance(values, dict):
            split[name], inner = with_trains_split(values, f"{prefix}{name}.")
            paths |= inner
        elif _is_vector(values) and name in split:
            is_times = _TIMES.fullmatch(stem_of(name)) is not None
            for other in tree if is_times else [f"{name}_index"]:
                ends = _ends(other, tree.get(other), values, other == f"{name}_index")
                if ends.size:
                    split[name] = np.split(values.ravel(), ends[:-1])
                    split.pop(other, None)
                    paths |= {f"{prefix}{name}{{}}"} if is_times else set()
                    break
    return split, paths


def _is_vector(values: Any) -> bool:
    is_numbers = isinstance(values, np.ndarray) and values.dtype.kind in "iuf"
    return bool(is_numbers and values.size and values.size == max(values.shape, default=0))


def _ends(name: str, values: Any, times: Any, is_own_index: bool) -> Integers:
    """From counts that add up to the spikes, or bounds that reach the last. Otherwise none.

    The times must fall back there, as they do not between time bins. Under a name that says
    neither counts nor bounds, they may fall back nowhere else.
    """
    none, stem = np.empty(0, np.int64), stem_of(name)
    if not _is_vector(values) or "trial" in stem:
        return none
    if not is_own_index and 3 * values.size > times.size:
        return none
    if not (np.isfinite(values) & (values == values.round()) & (values >= 0)).all():
        return none
    given: Integers = values.ravel().astype(np.int64)
    # In NWB's index, a first 0 is a silent neuron.
    bounds = given[1:] if given[0] == 0 and not is_own_index else given
    for ends, names in ((bounds, _BOUNDS), (given.cumsum(), _COUNTS)):
        if len(ends) and ends[-1] == times.size and (np.diff(ends) >= 0).all():
            falls = np.flatnonzero(times.ravel()[1:] < times.ravel()[:-1]) + 1
            at_ends = np.isin(falls, ends)
            if is_own_index or (at_ends.any() and (names.fullmatch(stem) or at_ends.all())):
                return ends
    return none
