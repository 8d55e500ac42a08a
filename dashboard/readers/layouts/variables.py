"""Find the variables that could hold spikes among those of a MATLAB or NumPy file.

The variables form a tree: a dict is a struct, a list is a cell or struct array, and the leaves
are arrays and text.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from dashboard.readers.layouts import shapes
from dashboard.readers.tables.headers import is_known, plays

Kind = Literal["trains", "labelled", "rasters", "padded", "matrix", "records"]

_SPIKE_WORDS = re.compile(r"spi?ke?|unit|neuron|cell|train|raster|clust|^st$|^ts$", re.IGNORECASE)
_OTHER_WORDS = re.compile(
    r"stim|event|trial(?!.*spi?k)|onset|reward|lick|wave|amp(?!l?e|s?$)|lfp|pos|chan|depth|ids?$",
    re.IGNORECASE,
)
_SPIKE_TIMES = re.compile(r"spi?ke?.?(time|train)", re.IGNORECASE)
_WIDEST_TABLE = 16


@dataclass(frozen=True)
class Leaf:
    array: Any
    place: tuple[str, ...]
    """Where it is in each cell array above it, counted from 1."""
    owner: Mapping[str, Any]
    """The nearest struct above it."""
    owner_depth: int
    """How many cell arrays lie above that struct."""


@dataclass(eq=False)
class Variable:
    """All the arrays at one path, such as `spikes{}{}.time`."""

    path: str
    leaves: list[Leaf]
    kind: Kind = "trains"
    companions: dict[str, Any] = field(default_factory=dict)
    """For "labelled": the arrays beside the times that give each spike's unit or trial."""

    @property
    def field_name(self) -> str:
        return self.path.replace("{}", "").rsplit(".", 1)[-1]

    @property
    def size(self) -> int:
        return sum(int(np.prod(leaf.array.shape)) for leaf in self.leaves)

    def likeliness(self) -> tuple[bool, bool, int]:
        return (
            not _OTHER_WORDS.search(self.field_name),
            bool(_SPIKE_WORDS.search(self.path)),
            self.size,
        )


def is_vector(array: Any) -> bool:
    return sum(length > 1 for length in array.shape) <= 1 or 0 in array.shape


def find_variables(tree: Mapping[str, Any]) -> tuple[list[Variable], list[Variable]]:
    """Those that look like spikes, likeliest first; and the others, which a user may still pick."""
    paths: dict[str, list[Leaf]] = defaultdict(list)
    for path, leaf in _leaves(tree, "", (), tree, 0):
        paths[path].append(leaf)
    plausible: list[Variable] = []
    others: list[Variable] = []
    for path, leaves in paths.items():
        variable = Variable(path, leaves)
        if variable.size > 1:
            (plausible if _classify(variable) else others).append(variable)
    plausible = _with_families(plausible, others)
    return sorted(plausible, key=Variable.likeliness, reverse=True), others


def _leaves(
    node: Any, path: str, place: tuple[str, ...], owner: Mapping[str, Any], owner_depth: int
) -> Iterator[tuple[str, Leaf]]:
    if isinstance(node, dict):
        for name, child in node.items():
            yield from _leaves(child, f"{path}.{name}" if path else name, place, node, len(place))
    elif isinstance(node, list):
        for number, child in enumerate(node, 1):
            yield from _leaves(child, path + "{}", (*place, str(number)), owner, owner_depth)
    elif hasattr(node, "dtype") and (node.dtype.kind in "biuf" or node.dtype.names):
        yield path, Leaf(node, place, owner, owner_depth)


def _classify(variable: Variable) -> bool:
    """Set the variable's kind, and say whether it looks like spikes."""
    arrays = [leaf.array for leaf in variable.leaves if 0 not in leaf.array.shape]
    first = arrays[0]
    if first.dtype.names:
        variable.kind = "records"
        return any(map(is_known, first.dtype.names))
    if not all(map(is_vector, arrays)):
        if all(map(shapes.is_raster, arrays[:20])):
            variable.kind = "rasters"
            return True
        variable.kind = "matrix"
        if len(arrays) > 1 or first.ndim > 2 or hasattr(first, "nnz"):
            return False
        tall = first if first.shape[0] >= first.shape[1] else first.T
        if shapes.all_rise(first) or shapes.all_rise(first.T):
            variable.kind = "padded"
            return len(tall) > 2
        is_table = tall.shape[1] <= _WIDEST_TABLE and any(map(shapes.names_units, tall.T))
        return is_table and any(map(shapes.rises_like_spikes, tall.T))

    if hasattr(first, "nnz") or (len(arrays) == 1 and shapes.is_raster(first.reshape(1, -1))):
        variable.kind = "rasters"
        return True
    longest = sorted(arrays, key=np.size)[-20:]
    is_named = plays(variable.field_name, "time") or bool(_SPIKE_TIMES.search(variable.field_name))
    rises = np.mean([shapes.rises_like_spikes(array.ravel()) for array in longest]) >= 0.8
    if len(variable.leaves) == 1:
        variable.companions = _companions(variable.leaves[0])
    if (is_named or rises) and any(plays(name, "unit") for name in variable.companions):
        variable.kind = "labelled"
        return not shapes.names_units(first.ravel())
    if plays(variable.field_name, "time") and not rises:
        is_named = not np.all(np.diff(longest[-1].ravel()[:1000].astype(float)) > 0)  # A time axis.
    return bool(is_named or (rises and longest[-1].size >= 3))


def _companions(times: Leaf) -> dict[str, Any]:
    return {
        name: array.ravel()
        for name, array in times.owner.items()
        if isinstance(array, np.ndarray)
        and array is not times.array
        and array.size == times.array.size
        and any(plays(name, role) for role in ("unit", "trial", "session", "area"))
    }


def _with_families(plausible: list[Variable], others: list[Variable]) -> list[Variable]:
    """Variables named alike but for a number, such as unit1, unit2, are one variable's neurons."""
    families: dict[str, list[Variable]] = defaultdict(list)
    for variable in (*plausible, *others):
        is_train = variable.kind == "trains" and "{}" not in variable.path
        pattern = re.sub(r"\d+[a-zA-Z]?(?![a-zA-Z\d])|\d+", "*", variable.path) if is_train else ""
        families[pattern if "*" in pattern else ""].append(variable)
    found = [variable for variable in plausible if variable in families[""]]
    for pattern, members in families.items():
        likely = [member for member in members if member in plausible]
        if pattern and len(members) > 1 and 2 * len(likely) >= len(members):
            leaves = [Leaf(m.leaves[0].array, (_own_name(m, pattern),), {}, 0) for m in members]
            found.append(Variable(pattern, leaves))
            others += likely
        elif pattern:
            found += likely
    return found


def _own_name(member: Variable, pattern: str) -> str:
    parts = zip(member.path.split("."), pattern.split("."), strict=True)
    return ".".join(part for part, general in parts if "*" in general)
