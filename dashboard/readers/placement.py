"""Which of a dataset's sessions the rows of a side table speak of, when they name an animal.

Labs keep one table for all their animals, while unit numbers and names such as day1 start again in
each. So the animal must match too. Where the neurons have none, their folders may be named for it.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from dashboard.phrases import listed
from dashboard.readers.tables.base import Table
from dashboard.readers.tables.labels import tidy_ids
from dashboard.recording.label_text import plain_labels


@dataclass(frozen=True)
class Placement:
    sessions: pd.Series
    """By the table's line, once for each session that it speaks of. A row that speaks of none has
    a name that no session has, such as "m7/day1"."""
    session_column: str | None
    """None if only the animals told."""

    def with_sessions(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Rows of labels, with `session` in the dataset's terms."""
        if not self.session_column:
            rows = rows.rename(columns={"session": "source_session"})
        return rows.loc[self.sessions.index].assign(session=self.sessions.to_numpy())


def placed(neurons: pd.DataFrame, table: Table, cells: pd.DataFrame) -> Placement | None:
    """None if the table names none of the neurons' animals."""
    if not (column := table.find("subject")):
        return None
    subjects = plain_labels(cells[column])
    owned = _sessions_by_subject(neurons, set(subjects) - {""})
    if not subjects.isin(owned).any():
        return None
    owned[""] = neurons["session"].unique().tolist()
    if session_column := table.find("session") or table.find("occasion"):
        keys = list(zip(subjects, tidy_ids(cells[session_column]), strict=True))
        found = {key: _called(*key, owned.get(key[0], [])) for key in set(keys)}
        if any(own for key, own in found.items() if key[1]):
            names = [found[key] or ["/".join(filter(None, key))] for key in keys]
            return Placement(_by_line(names, cells), session_column)
    names = [owned.get(subject, [subject]) if subject else owned[""][:1] for subject in subjects]
    return Placement(_by_line(names, cells), None)


def corrects_subjects(neurons: pd.DataFrame, rows: pd.DataFrame, key: list[str]) -> bool:
    """Whether `key` alone finds every row among several animals' neurons, so that the table's
    subjects are labels like any other."""
    if neurons["subject"].nunique() < 2 or not {*key} <= {*rows} or rows.duplicated(key).any():
        return False
    return bool(rows.set_index(key).index.isin(neurons.set_index(key).index).all())


def renamed_subjects(before: pd.DataFrame, after: pd.DataFrame, source: str) -> list[str]:
    """A note, if a table of labels gave some neurons another animal than they had."""
    old, new = before["subject"], after["subject"][: len(before)].set_axis(before.index)
    if not (is_changed := (old != "") & (old != new)).any():
        return []
    return [
        f"{source} changed the subject {listed(old[is_changed].unique(), 3)} to "
        f"{listed(new[is_changed].unique(), 3)}. If its rows are of other animals, leave it out."
    ]


def _by_line(names: list[list[str]], cells: pd.DataFrame) -> pd.Series:
    return pd.Series(names, cells.index, dtype=object).explode().astype("str")


def _sessions_by_subject(neurons: pd.DataFrame, listed_ones: set[str]) -> dict[str, list[str]]:
    pairs = neurons[["subject", "session"]].drop_duplicates()
    if not pairs["subject"].any():
        pairs = pairs.assign(subject=_subjects_in_paths(pairs["session"].tolist(), listed_ones))
    named = pairs[pairs["subject"] != ""]
    return {str(name): own.tolist() for name, own in named.groupby("subject")["session"]}


def _subjects_in_paths(sessions: list[str], subjects: Collection[str]) -> list[str]:
    """All from one level of folders, so that the day 2 is not taken for the mouse 2."""

    def named_by(part: str) -> str:
        ends = [len(part), *(found.start() for found in re.finditer("[_ ]", part))]
        return next((part[:end] for end in sorted(ends)[::-1] if part[:end] in subjects), "")

    paths = [session.split("/") for session in sessions]
    levels = [
        [named_by("".join(parts[level : level + 1])) for parts in paths]
        for level in range(max(map(len, paths)))
    ]
    return max([[own * (own in subjects) for own in sessions], *levels], key=lambda n: len(set(n)))


def _called(subject: str, name: str, sessions: list[str]) -> list[str]:
    """Those of one animal's sessions that have this name, or else have it in their paths."""
    if name in sessions:
        return [name]
    part = re.compile(rf"(^|[/_ ]){re.escape(name)}($|/)" if name else "")
    animal = re.compile(rf"(^|/){re.escape(subject)}(?=[/_ ])")
    return [own for own in sessions if part.search(animal.sub("", own, count=1))]
