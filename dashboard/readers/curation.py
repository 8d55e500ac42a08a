"""Whose verdict on a cluster counts, where a curator, a tool and the sorter each gave one."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dashboard.phrases import counted, listed
from dashboard.readers.tables.headers import stem_of
from dashboard.recording.contents import QUALITY

LABELLED_BY = "labelled_by"
"""The column that says whose label a neuron's `QUALITY` is."""

CURATOR = "the curator"
UNSORTED = "unsorted"
PHY_CODES = {0: "noise", 1: "mua", 2: "good", 3: UNSORTED}

_VERDICTS = ("good", "mua", "noise")
_NO_VERDICT = ("", "nan", "none", UNSORTED)
_SYNONYMS = {"sua": "good", "artifact": "noise", "artefact": "noise"}
# By a column's name, the most trusted first.
_JUDGES = {
    "group": CURATOR,
    "clustergroup": CURATOR,
    "phyannotations": CURATOR,
    "quality": CURATOR,
    "clusterquality": CURATOR,
    "unitquality": CURATOR,
    "bcunittype": "Bombcell",
    "bombcelllabel": "Bombcell",
    "unitrefinelabel": "UnitRefine",
    "decoderlabel": "UnitRefine",
    "kslabel": "Kilosort",
    "ks2label": "Kilosort",
    "kilosort2label": "Kilosort",
}


def verdicts_in(columns: pd.DataFrame, *, by_hand: bool = False) -> dict[str, pd.Series]:
    """The columns that judge clusters, by their judge. Only `by_hand` vouches for a curator."""
    verdicts: dict[str, pd.Series] = {}
    stems = {name: stem_of(name) for name in columns}
    for stem, judge in _JUDGES.items():
        for name in (name for name in columns if stems[name] == stem):
            column = columns[name].map(PHY_CODES) if stem == "phyannotations" else columns[name]
            if pd.api.types.is_numeric_dtype(column):
                continue
            # A "group" is as often a shank as a verdict.
            if stem == "group" and not by_hand and not _plain(column).isin(_VERDICTS).any():
                continue
            title = judge if judge != CURATOR or by_hand else f"the column {name!r}"
            verdicts[title] = _plain(verdicts.get(title, column)).fillna(column)
    return verdicts


def ibl_verdicts(scores: pd.Series) -> dict[str, pd.Series]:
    """IBL's score is the share of its three tests that a cluster passed."""
    labels = pd.Series(np.where(scores >= 1, "good", "mua"), scores.index, dtype="str")
    return {"IBL's quality tests": labels.where(scores.notna())}


def with_verdicts(neurons: pd.DataFrame, verdicts: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Each cluster takes the first verdict that it has. "unsorted" is none."""
    if not verdicts:
        return neurons
    quality = pd.Series(None, index=neurons.index, dtype="str")
    judges = pd.Series("", index=neurons.index, dtype="str")
    for judge, column in verdicts.items():
        given = _plain(column)
        judges = judges.mask(quality.isna() & given.notna(), judge)
        quality = quality.fillna(given)
    return neurons.assign(**{QUALITY: quality.fillna(UNSORTED), LABELLED_BY: judges})


def n_noise(neurons: pd.DataFrame) -> int | None:
    """None if the neurons carry no sorter's labels."""
    if QUALITY not in neurons:
        return None
    quality = neurons[QUALITY].astype("str").str.casefold()
    return int((quality == "noise").sum()) if quality.isin((*_VERDICTS, UNSORTED)).any() else None


def curation_note(neurons: pd.DataFrame) -> str | None:
    if (n_removed := n_noise(neurons)) is None:
        return None
    quality = neurons[QUALITY].astype("str").str.casefold().fillna("").replace("", "unlabelled")
    judges = neurons.get(LABELLED_BY, pd.Series("", neurons.index)).fillna("")
    judges = judges.replace("", "the file").mask(quality.isin(("unlabelled", UNSORTED)))
    whose = listed(f"{judge} ({n:,})" for judge, n in judges.value_counts().items())
    counts = listed(f"{n:,} {label}" for label, n in quality.value_counts().items())
    if not whose:
        return f"Curation: none, so no cluster is left out. Clusters: {counts}."
    return (
        f"Curation: {counts}. Labelled by: {whose}. Leaving out noise, the default, removes "
        f"{n_removed:,} of {counted(len(neurons), 'cluster')}; keeping only good ones removes "
        f"{(quality != 'good').sum():,} (--clusters)."
    )


def _plain(column: pd.Series) -> pd.Series:
    text = column.astype("str").str.strip().str.casefold().replace(_SYNONYMS)
    return text.mask(text.isin(_NO_VERDICT))
