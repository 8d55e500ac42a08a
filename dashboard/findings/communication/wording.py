"""Results on communication as sentences, and as the links that lead from one view to another."""

from typing import Any
from urllib.parse import urlencode

import pandas as pd

from dashboard.communication.inference import FEWEST_SESSIONS_TO_DECIDE, FEWEST_SESSIONS_TO_TEST
from dashboard.communication.pairs import Pair
from dashboard.communication.settings import ALPHA
from dashboard.findings.communication.options import pair_key
from dashboard.phrases import counted, p_value, shortened

PAIR_TAB = "pair-of-areas"


def both(edge: Any) -> str:
    return f"{shortened(edge.area_a)} and {shortened(edge.area_b)}"


def rho(value: float) -> str:
    return f"ρ = {number(value)}"


def number(value: float) -> str:
    return f"{value:z.2f}".replace("-", "−")


def strength(edge: Any) -> str:
    sessions = counted(edge.n_sessions, "session")
    if edge.n_sessions > 1 and edge.p_fdr < ALPHA:
        sessions = f"clear in {edge.n_significant} of {sessions}"
        if not edge.shares:  # The test across sessions is what it failed.
            sessions += f", signed-rank {p_value(edge.p_sessions)}"
    return f"{rho(edge.rho)}, {p_value(edge.p_fdr, 'q')}, {sessions}"


def sharing(edge: Any) -> str:
    if edge.linked:
        return f"{both(edge)} share activity{'' if edge.shares else ', but only at a lag'}"
    return f"{both(edge)} share no {'consistent' if edge.p_fdr < ALPHA else 'clear'} activity"


def lead(edge: Any) -> str:
    """For a row of `network.edges` that has a leader."""
    follower = edge.area_b if edge.leader == edge.area_a else edge.area_a
    return f"{shortened(edge.leader)} leads {shortened(follower)} by {abs(edge.peak_lag_ms):g} ms"


def evidence_of_lead(edge: Any) -> str:
    if edge.n_sessions >= FEWEST_SESSIONS_TO_DECIDE:
        return f"signed-rank {p_value(edge.p_index)}"
    within = f"within {edge.n_agreeing} of {counted(edge.n_sessions, 'session')}"
    if edge.n_sessions < FEWEST_SESSIONS_TO_TEST:
        return f"{within}; too few to test across them"
    return (
        f"{within}; signed-rank {p_value(edge.p_index)}, which needs "
        f"{FEWEST_SESSIONS_TO_DECIDE} sessions to be significant"
    )


def pair_link(pair: Pair, period: str = "", activity: str = "") -> str:
    """A mark's `customdata`. A key without a value is dropped from the address."""
    changes = {"tab": PAIR_TAB, "areas": pair_key(pair)} | ({"period": period} if period else {})
    return f"?{urlencode(changes)}&activity{f'={activity}' if activity else ''}"


def with_links(table: pd.DataFrame, areas: tuple[str, str], activity: str = "") -> pd.DataFrame:
    periods = table.get("period", [""] * len(table))
    rows = zip(table[areas[0]], table[areas[1]], periods, strict=True)
    return table.assign(link=[pair_link((a, b), period, activity) for a, b, period in rows])
