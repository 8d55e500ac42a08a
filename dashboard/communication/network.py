"""Across recording sessions: which pairs share activity, which area leads, and each area's part."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dashboard.communication.direction import leader_of, peak_lag_ms
from dashboard.communication.inference import (
    FEWEST_SESSIONS_TO_DECIDE,
    p_above_chance,
    p_signed_rank,
)
from dashboard.communication.pairs import N_PERMUTATIONS, Pair
from dashboard.communication.settings import ALPHA
from dashboard.population.linear_models import false_discovery_rates

EDGE = ["area_a", "area_b", "period"]


def edges(pairs: pd.DataFrame, lags: pd.DataFrame) -> pd.DataFrame:
    """A row per pair of areas and period, from the tables of `analyse_pairs` for many sessions."""
    profiles = lags.groupby([*EDGE, "lag_ms"])["rho"].mean()
    table = pd.DataFrame(
        [
            dict(zip(EDGE, key, strict=True)) | _edge(key[:2], own, profiles.loc[key])
            for key, own in pairs.groupby(EDGE, sort=False)
        ]
    )
    corrected = table.groupby("period")[["p", "p_peak"]].transform(false_discovery_rates)
    table.insert(table.columns.get_loc("p") + 1, "p_fdr", corrected["p"])
    table["leader"] = table["leader"].where(corrected["p_peak"] < ALPHA, "")
    # The permutations speak for these sessions, and one strong session can carry them.
    is_general = (table["p_sessions"] < ALPHA) | (table["n_sessions"] < FEWEST_SESSIONS_TO_DECIDE)
    shares = (corrected["p"] < ALPHA) & is_general
    return table.assign(shares=shares, linked=shares | (table["leader"] != ""))


def _edge(pair: Pair, sessions: pd.DataFrame, profile: pd.Series) -> dict[str, object]:
    n, null_sds, index = len(sessions), sessions["null_sd"], sessions["index"]
    lag_ms = peak_lag_ms(profile.to_numpy(), profile.index.to_numpy())
    p_index = p_signed_rank(index)
    leader = leader_of(pair, index.median(), lag_ms)
    n_agreeing = int((sessions["leader"] == leader).sum()) if leader else 0
    is_sure = p_index < ALPHA if n >= FEWEST_SESSIONS_TO_DECIDE else n_agreeing > n / 2
    return {
        "n_sessions": n,
        "rho": sessions["rho"].mean(),
        "rho_sem": sessions["rho"].sem(),
        "z": sessions["z"].mean(),
        "p": p_above_chance(sessions["rho"], null_sds, N_PERMUTATIONS),
        "p_sessions": p_signed_rank(sessions["rho"], "greater"),
        "n_significant": int((false_discovery_rates(sessions["p"]) < ALPHA).sum()),
        "leader": leader if is_sure else "",
        "peak_lag_ms": lag_ms,
        "peak_rho": profile.max(),
        "p_peak": min(
            len(profile) * p_above_chance(n * profile.max(), null_sds, N_PERMUTATIONS), 1
        ),
        "index": index.median(),
        "p_index": p_index,
        "p_index_against_permuted": p_signed_rank(index - sessions["index_permuted"]),
        "n_agreeing": n_agreeing,
    }


def from_both_sides(table: pd.DataFrame) -> pd.DataFrame:
    """Each row twice, with `area` and `partner`. A positive `lead_ms` means that `area` leads."""
    sides = []
    for area, partner, sign in (("area_a", "area_b", 1), ("area_b", "area_a", -1)):
        side = table.rename(columns={area: "area", partner: "partner"})
        if "peak_lag_ms" in side:
            side = side.assign(lead_ms=sign * side["peak_lag_ms"] + 0.0)
        sides.append(side)
    return pd.concat(sides, ignore_index=True)


def averaged(table: pd.DataFrame, by: Sequence[str], column: str) -> pd.DataFrame:
    """`mean`, `sem` and `n_sessions`, where each row is from another session."""
    summary = table.groupby(list(by), sort=False)[column].agg(["mean", "sem", "count"])
    return summary.rename(columns={"count": "n_sessions"}).reset_index()


def area_roles(pairs: pd.DataFrame, edges: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Each area's mean correlation with the others, and its mean lead over them.

    The peak of a pair that shares nothing lies anywhere, so the lead counts only linked pairs, in
    the sessions where their peak is above chance.
    """
    sides = from_both_sides(pairs.merge(edges[[*EDGE, "linked"]]))
    is_real = sides["linked"] & (sides["p_peak"] < ALPHA)
    sides = sides.assign(lead_ms=sides["lead_ms"].where(is_real, np.nan))
    roles = sides.groupby([*by, "area"], sort=False).agg(
        rho=("rho", "mean"),
        lead_ms=("lead_ms", "mean"),
        n_pairs=("rho", "size"),
        n_pairs_with_peak=("lead_ms", "count"),
    )
    return roles.reset_index()
