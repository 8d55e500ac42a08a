"""Trials whose times cannot be right."""

import re

import numpy as np
import pandas as pd

from dashboard.phrases import counted, listed

_DURATION = re.compile(
    r"dur|length|delay|latency|interval|period|reaction|(^|_)(rt|iti|isi)_", re.I
)
_FEWEST_TO_JUDGE = 10


def with_finite_times(
    trials: pd.DataFrame, source: str, notes: list[str], place: str = "row"
) -> pd.DataFrame:
    """An infinite start or stop spoils a trial; another infinite event just never came.

    Notes name a "line" by the table's index, and a "row" by its number.
    """
    numbers = trials.index if place == "line" else pd.RangeIndex(1, len(trials) + 1)

    def named(rows: pd.Series) -> str:
        which = listed(numbers[rows.to_numpy()], 5)
        return f"{counted(int(rows.sum()), 'trial')} of {source} ({place} {which})"

    events = trials[[name for name in trials if name.endswith("_s")]].select_dtypes("floating")
    infinite = events.isin([np.inf, -np.inf])
    spoilt = infinite.filter(["start_s", "stop_s"]).any(axis=1)
    if spoilt.any():
        notes.append(f"Left out {named(spoilt)} with an infinite start or stop.")
    if (never := infinite.any(axis=1) & ~spoilt).any():
        notes.append(f"Infinite event times in {named(never)} were read as missing.")
    ends = events.reindex(columns=["start_s", "stop_s"])
    if (backward := (ends["stop_s"] < ends["start_s"]) & ~spoilt).any():
        notes.append(f"The stop comes before the start in {named(backward)}. Check those times.")
    if relative := _counted_from_starts(events):
        notes.append(
            f"In {source}, {listed(relative)} lies outside the trials, and seems to count from "
            "each one's start. To use it as an event, add the start to it."
        )
    finite = trials.assign(**{name: events[name].mask(infinite[name]) for name in events})
    return finite[~spoilt].reset_index(drop=True)


def _counted_from_starts(events: pd.DataFrame) -> list[str]:
    if "start_s" not in events or len(events) < _FEWEST_TO_JUDGE:
        return []
    typical_s = events["start_s"].sort_values().diff().median()
    return [
        str(name)
        for name, times_s in events.items()
        if not _DURATION.search(str(name))
        and times_s.abs().quantile(0.9) < 2 * typical_s
        and (times_s - events["start_s"]).abs().median() > 3 * typical_s
    ]
