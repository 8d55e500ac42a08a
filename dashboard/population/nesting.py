"""Neurons of one subject or session are not independent. Who shares what, and what follows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dashboard.population.groups import Groups
from dashboard.population.hierarchy import Statistic
from dashboard.population.linear_models import codes_of
from dashboard.recording.spikes import Integers

_RESAMPLES = 500
_SEED = 0


def origins(table: pd.DataFrame) -> pd.DataFrame:
    """For each neuron a number for its `subject` and its `session`; -1 where neither is known.

    A session of an unknown subject stands in for one, and so does a whole dataset among several.
    """
    named = (table["subject"] != "").to_numpy()
    by_name = codes_of(table["species"], table["subject"])
    session = codes_of(table["dataset"], by_name, table["session"])
    subject = codes_of(np.where(named, by_name, -1 - session))
    known = named | (table["session"] != "").to_numpy() | (table["dataset"].nunique() > 1)
    numbers = {"subject": np.where(known, subject, -1), "session": np.where(known, session, -1)}
    return pd.DataFrame({**numbers, "named": named}, index=table.index)


def support(groups: Groups) -> pd.DataFrame:
    """A row per cell with included neurons: how many subjects and sessions they come from."""
    origin = origins(groups.table)
    subject, session, named = (origin[name].to_numpy() for name in origin)
    rows = [
        (
            cell.group,
            cell.colour,
            cell.name,
            len(own),
            len(np.unique(subject[own[named[own]]])),
            len(np.unique(session[own[session[own] >= 0]])),
            int((~named[own]).sum()),
        )
        for cell in groups.cells
        if len(own := cell.included_rows)
    ]
    return pd.DataFrame(
        rows,
        columns=["group", "colour", "name", "n", "n_subjects", "n_sessions", "n_without_subject"],
    )


def may_rest_on_one_subject(groups: Groups) -> bool:
    """Whether any cell's included neurons all name the same one. It is quicker than `support`."""
    codes, names = pd.factorize(groups.table["subject"])
    subjects = (codes[cell.included_rows] for cell in groups.cells)
    return any(len(own) and not np.ptp(own) and names[own[0]] for own in subjects)


def subject_means(groups: Groups, column: str) -> pd.DataFrame:
    """A row per subject and cell: `group`, `colour`, `subject`, its `name`, `n` and `value`."""
    table, sample = groups.table, groups.sample(column).join(origins(groups.table))
    names = table["subject"].replace("", None).fillna(table["session"].replace("", None))
    return (
        sample.assign(name=names.fillna(table["dataset"].astype("str")))
        .groupby(["group", "colour", "subject"], observed=True, as_index=False)
        .agg(name=("name", "first"), n=("value", "size"), value=("value", "mean"))
    )


def bootstrap_intervals(
    groups: Groups,
    column: str,
    statistic: Statistic,
    progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """95% intervals from resampling subjects, then their sessions, then neurons.

    A row per cell: `group`, `colour`, `level` (what was resampled first), `n_units`, `low`, `high`.
    A cell with fewer than two known subjects or sessions has no interval.
    """
    origin, rows = origins(groups.table), []
    all_values = groups.table[column].to_numpy(np.float64)
    reduce: Any = np.mean if statistic == "mean" else np.median
    for done, cell in enumerate(groups.cells):
        if progress:
            progress(done / len(groups.cells))
        own = cell.included_rows[np.isfinite(all_values[cell.included_rows])]
        subject, session = (
            codes_of(origin[name].to_numpy()[own]) for name in ("subject", "session")
        )
        known = origin.iloc[own]
        by_subject = known["subject"][known["subject"] >= 0].nunique() > 1
        level, top = ("subjects", subject) if by_subject else ("sessions", session)
        level = level if known["named"].any() else "sessions"
        n_units = int(top.max(initial=-1)) + 1
        if not by_subject and known["session"][known["session"] >= 0].nunique() < 2:
            rows.append((cell.group, cell.colour, "", 0, np.nan, np.nan))
            continue
        values = all_values[own]
        spread = np.std([reduce(values[draw]) for draw in _draws(top, session)])
        # With few subjects that is too narrow, so they are also resampled whole, with Student's t.
        of_wholes = np.std([reduce(values[draw]) for draw in _draws_of_wholes(top)])
        small_sample = special.stdtrit(n_units - 1, 0.975) * np.sqrt(n_units / (n_units - 1))
        margin = max(special.ndtri(0.975) * spread, small_sample * of_wholes)
        centre = reduce(values)
        rows.append(
            (cell.group, cell.colour, level, n_units, max(centre - margin, 0), centre + margin)
        )
    return pd.DataFrame(rows, columns=["group", "colour", "level", "n_units", "low", "high"])


def _draws(top: Integers, session: Integers) -> Iterator[Integers]:
    """The positions of the neurons in each resample."""
    rng = np.random.default_rng(_SEED)
    top_of_session = np.zeros(session.max() + 1, dtype=np.int64)
    top_of_session[session] = top
    draw_sessions, draw_neurons = _member_drawer(top_of_session, rng), _member_drawer(session, rng)
    n_top = top.max() + 1
    for _ in range(_RESAMPLES):
        yield draw_neurons(draw_sessions(rng.integers(n_top, size=n_top)))


def _draws_of_wholes(top: Integers) -> Iterator[Integers]:
    rng, members = np.random.default_rng(_SEED), list(pd.Series(top).groupby(top).indices.values())
    for picks in rng.integers(len(members), size=(_RESAMPLES, len(members))).tolist():
        yield np.concatenate([members[pick] for pick in picks])


def _member_drawer(owner: Integers, rng: np.random.Generator) -> Callable[[Integers], Integers]:
    """Given some owners, draws as many members of each as it has, with replacement."""
    members, counts = np.argsort(owner, kind="stable"), np.bincount(owner)
    starts = counts.cumsum() - counts

    def draw(owners: Integers) -> Integers:
        slots = np.repeat(owners, counts[owners])
        return members[starts[slots] + (rng.random(len(slots)) * counts[slots]).astype(np.int64)]

    return draw
