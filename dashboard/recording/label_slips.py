"""Values of a label that are probably slips, and would each make a group of their own.

They are named and never mended: NA may be noradrenaline, and CM and cm are two structures.
"""

from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from dashboard.phrases import joined, listed

_SAY_MISSING = ("na", "n/a", "#n/a", "n.a.", "nan", "null", "?")
_NOT_CHECKED = ("unit", "session", "species", "area", "region")  # The atlas spells the last three.
_MOST_GROUPS = 200


def slips_among(label: str, values: Iterable[str]) -> list[str]:
    spellings: dict[str, list[str]] = defaultdict(list)
    for value in values:
        spellings[value.casefold()].append(value)
    missing = [value for folded in _SAY_MISSING for value in spellings.pop(folded, ())]
    said = []
    if alike := [" and ".join(own) for own in spellings.values() if len(own) > 1]:
        said.append(
            f"The label {label} has values that differ only in letter case ({listed(alike, 3)}), "
            "which count apart. If they mean the same, spell them alike."
        )
    if missing:
        said.append(
            f"The label {label} has {joined(missing)}, counted like any other value. If that "
            "means it is not known, leave those cells empty."
        )
    return said


def slips_in(neurons: pd.DataFrame) -> list[str]:
    texts = neurons.drop(columns=list(_NOT_CHECKED), errors="ignore").select_dtypes("str")
    values = {str(label): column.dropna().unique() for label, column in texts.items()}
    return [
        slip
        for label, own in values.items()
        if len(own) <= _MOST_GROUPS
        for slip in slips_among(label, own)
    ]
