"""Whether an area meets two others through the same pattern of its activity, or through two.

For a `hub` with two partners, on held-out trials and in absolute value:
- direct: the hub's variate for one partner, against that partner's;
- indirect: the hub's variate for the other partner, against the same;
- between: the hub's two variates, against each other.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from dashboard.communication.cca import Activity, Run, correlation, held_out_scores
from dashboard.communication.inference import p_above_chance, p_signed_rank
from dashboard.communication.pairs import Pair, folds_by_area, trial_orders
from dashboard.communication.sessions import Session
from dashboard.communication.settings import ALPHA, Period
from dashboard.population.linear_models import false_discovery_rates
from dashboard.recording.spikes import Floats

N_PERMUTATIONS = 100
TRIPLET = ["hub", "area_a", "area_b"]
PRIVATE, MIXED, SHARED, UNLINKED = "private", "partly shared", "shared", "not linked to both"

_MEASURES = ("direct_a", "direct_b", "direct", "indirect", "difference", "between")
_FLOATS_AT_ONCE = 4_000_000


def analyse_triplets(session: Session, areas: Sequence[str], period: Period) -> pd.DataFrame:
    """A row per hub and pair of partners: each measure, with its permutations' mean and sd."""
    areas = [area for area in areas if session.has(area)]
    triplets = [(h, a, b) for h in areas for a, b in combinations(areas, 2) if h not in (a, b)]
    if not triplets:
        return pd.DataFrame()
    recorded = np.arange(len(session.trials))
    orders = {area: [recorded, *trial_orders(session, area, N_PERMUTATIONS)] for area in areas}
    totals = np.zeros((len(triplets), len(_MEASURES), N_PERMUTATIONS + 1))
    for folds in folds_by_area(session, areas):
        largest = max(fold.train[period.bins].size for fold in folds.values())
        at_once = max(_FLOATS_AT_ONCE // largest // len(areas), 1)
        for first in range(0, N_PERMUTATIONS + 1, at_once):
            versions = slice(first, first + at_once)
            copies = {
                area: fold.rearranged([(period.bins, order) for order in orders[area][versions]])
                for area, fold in folds.items()
            }
            variates: dict[Pair, Activity] = {}
            for a, b in combinations(areas, 2):
                whole = [Run(0, 0, len(copies[a].test))]
                variates[a, b], variates[b, a] = held_out_scores(copies[a], copies[b], whole)
            for total, triplet in zip(totals, triplets, strict=True):
                total[:, versions] += _measures(variates, triplet, period.diagonal(0).length)
    means = totals / session.settings.folds
    table = pd.DataFrame(triplets, columns=TRIPLET).assign(period=period.name)
    for index, name in enumerate(_MEASURES):
        table[name], permuted = means[:, index, 0], means[:, index, 1:]
        table[f"{name}_permuted"] = permuted.mean(axis=1)
        table[f"{name}_null_sd"] = permuted.std(axis=1, ddof=1)
    return table


def _measures(variates: dict[Pair, Activity], triplet: tuple[str, str, str], n_bins: int) -> Floats:
    def rho(first: Pair, second: Pair) -> Floats:
        return np.abs(correlation(variates[first], variates[second])).reshape(-1, n_bins).mean(1)

    hub, a, b = triplet
    direct_a, direct_b = rho((hub, a), (a, hub)), rho((hub, b), (b, hub))
    direct = (direct_a + direct_b) / 2
    indirect = (rho((hub, b), (a, hub)) + rho((hub, a), (b, hub))) / 2
    between = rho((hub, a), (hub, b))
    return np.array([direct_a, direct_b, direct, indirect, direct - indirect, between])


def subspace_verdicts(triplets: pd.DataFrame) -> pd.DataFrame:
    """Across sessions. `overlap` is how much of the direct correlation above chance the indirect
    one keeps: 1 if one subspace serves both partners, and 0 if each has its own."""
    keys = [*TRIPLET, "period"]
    table = pd.DataFrame(
        [
            dict(zip(keys, key, strict=True)) | _across_sessions(own)
            for key, own in triplets.groupby(keys, sort=False)
        ]
    )
    linked = table.groupby("period")["p_linked"].transform(false_discovery_rates) < ALPHA
    overlap = table["overlap"].where(linked)
    differs, aligned = table["p_difference"] < ALPHA, table["p_between"] < ALPHA
    verdicts = np.select(
        [~linked, (overlap < 1 / 3) & differs, (overlap > 2 / 3) & aligned],
        [UNLINKED, PRIVATE, SHARED],
        MIXED,
    )
    table.insert(len(keys), "verdict", verdicts)
    return table.assign(overlap=overlap)


def _across_sessions(sessions: pd.DataFrame) -> dict[str, float]:
    excess = {name: sessions[name] - sessions[f"{name}_permuted"] for name in _MEASURES}
    p = {
        name: p_above_chance(excess[name], sessions[f"{name}_null_sd"], N_PERMUTATIONS)
        for name in _MEASURES
    }
    direct = excess["direct"].mean()
    shown = ["direct", "indirect", "direct_permuted", "between", "between_permuted"]
    return {
        "n_sessions": len(sessions),
        "overlap": excess["indirect"].mean() / direct if direct > 0 else np.nan,
        **sessions[shown].mean(),
        "p_linked": max(p["direct_a"], p["direct_b"]),
        "p_difference": p["difference"],
        "p_between": p["between"],
        "p_difference_signed_rank": p_signed_rank(excess["difference"], "greater"),
        "p_between_signed_rank": p_signed_rank(excess["between"], "greater"),
    }
