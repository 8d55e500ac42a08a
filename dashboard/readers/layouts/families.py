"""Variables that belong together, such as unit1, unit2 or a matrix for each channel."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from dashboard.readers.layouts import shapes
from dashboard.readers.layouts.like_parts import AS_SESSIONS, are_sessions
from dashboard.readers.layouts.variables import Leaf, Variable
from dashboard.readers.tables.headers import plays
from dashboard.recording.atlas import natural_order

_NUMBER = re.compile(r"\d+[a-zA-Z]?(?![a-zA-Z\d])|\d+")
_LEADING_COLUMNS = 4  # Plexon's matrices go on with each spike's waveform.


def with_families(
    plausible: list[Variable], others: list[Variable]
) -> tuple[list[Variable], list[Variable]]:
    """Those that look like spikes, likeliest first; and the others. A family is one variable."""
    families: dict[str, list[Variable]] = defaultdict(list)
    for variable in (*plausible, *others):
        is_single = variable.kind in ("trains", "matrix") and "{}" not in variable.path
        families[_NUMBER.sub("*", variable.path) if is_single else variable.path].append(variable)
    likely, found, rest = set(plausible), [], list(others)
    for pattern, members in families.items():
        own = [member for member in members if member in likely]
        members.sort(key=lambda member: natural_order(member.path))
        leaves = [_named(m, pattern) for m in members] if len(members) > 1 else members[0].leaves
        readings = _as_matrices(pattern, leaves, any(m.kind == "matrix" for m in members))
        trains = [member for member in members if member.kind == "trains"]
        if readings:
            found += readings[0]
            rest = [*readings[1], *rest, *own]
        elif len(trains) > 1 and 2 * len(likely & {*trains}) >= max(_n_telling(trains), 1):
            found.append(Variable(pattern, [_named(member, pattern) for member in trains]))
            found += [member for member in own if member.kind != "trains"]
            rest += [member for member in own if member.kind == "trains"]
        else:
            found += own
    found += _whole_structs(plausible, found)
    taken = {variable.path for variable in found}
    rest = [variable for variable in rest if variable.size > 1 and variable.path not in taken]
    return sorted(found, key=Variable.likeliness, reverse=True), rest


def _n_telling(trains: list[Variable]) -> int:
    """A neuron with a spike or two says nothing of what the family is."""
    return sum(train.size > 2 for train in trains)


def _named(member: Variable, pattern: str) -> Leaf:
    parts = list(zip(member.path.split("."), pattern.split("."), strict=True))
    name = ".".join(part for part, general in parts if "*" in general)
    leaf, has_own_struct = member.leaves[0], "*" not in parts[-1][1]
    owner = leaf.owner if has_own_struct else {}
    return Leaf(leaf.array, (name,), owner, int(has_own_struct))


def _as_matrices(
    path: str, leaves: list[Leaf], has_matrix: bool
) -> tuple[list[Variable], list[Variable]] | None:
    """Tables of spikes with the same columns: the likely readings, and the unlikely one."""
    filled = [leaf for leaf in leaves if isinstance(leaf.array, np.ndarray) and leaf.array.size]
    if not has_matrix or len(filled) < 2 or any(leaf.array.ndim != 2 for leaf in filled):
        return None
    if len({leaf.array.shape[1] for leaf in filled}) > 1:
        filled = [replace(leaf, array=leaf.array.T) for leaf in filled]
    longest = max((leaf.array for leaf in filled), key=len)
    if len({leaf.array.shape[1] for leaf in filled}) > 1 or longest.dtype.names:
        return None
    if not shapes.is_spike_table(longest[:, :_LEADING_COLUMNS]):
        return None
    together, apart = (Variable(path + end, filled, "matrices") for end in ("", AS_SESSIONS))
    names = [path.partition("{")[0]] if "{}" in path else [leaf.place[0] for leaf in filled]
    match are_sessions(names):
        case None:
            return [together, apart], []
        case True:
            return [apart], [together]
        case _:
            return [together], [apart]


def _whole_structs(plausible: list[Variable], found: list[Variable]) -> list[Variable]:
    """Trains under unrelated names in one struct are offered together, as `struct.**`."""
    structs: dict[str, list[Variable]] = defaultdict(list)
    for variable in plausible:
        is_train = variable.kind == "trains" and "{}" not in variable.path
        if is_train and not (variable.is_named_otherwise or plays(variable.field_name, "time")):
            structs[variable.path.removesuffix(variable.field_name)].append(variable)
    sizes = {variable.size for variable in found}
    wholes = [
        Variable(f"{prefix}**", [Leaf(m.leaves[0].array, (m.field_name,), {}, 0) for m in members])
        for prefix, members in structs.items()
        if len(members) > 1 and len({_NUMBER.sub("*", member.path) for member in members}) > 1
    ]
    return [whole for whole in wholes if whole.size not in sizes]
