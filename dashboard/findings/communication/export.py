"""The tables that `tauscope communication` writes."""

import pandas as pd

from dashboard.communication import maps, network
from dashboard.communication.subspaces import subspace_verdicts
from dashboard.findings.communication.pair import map_table
from dashboard.findings.communication.results import Results
from dashboard.findings.communication.task_variables import by_condition, tested_changes
from dashboard.findings.communication.timescales import area_table
from dashboard.jobs.computations.study import Tables
from dashboard.population.groups import NoAnalysisError

_MOST_MAPS = 120
_LEADING = ["session", "area_a", "area_b", "period", "rho", "peak_lag_ms", "leader"]


def main_tables(results: Results) -> Tables:
    tables = results.tables
    return {
        "pairs": _led(tables["pairs"]),
        "summary": results.edges,
        "times": tables["times"].drop(columns="bin"),
        "lags": tables["lags"],
        "areas": area_table(results).merge(_median_leads(tables["pairs"]), "left"),
        "neurons": results.explained(tables["neurons"]).drop(columns="row"),
        "sessions": tables["sessions"],
    }


def removal_tables(results: Results) -> Tables:
    tables = by_condition(results)
    tests = [
        tested_changes(results, own, column).assign(period=period, measure=column)
        for period, own in tables["pairs"].groupby("period", sort=False)
        for column in ("rho", "z")
    ]
    return {
        "residual_pairs": _led(tables["pairs"]),
        "residual_summary": tables["edges"],
        "residual_tests": pd.concat(tests).assign(area=results.removal.area),
    }


def subspace_tables(results: Results) -> Tables:
    triplets = pd.concat(map(results.triplets, results.settings.periods.values()))
    return {"triplets": triplets, "subspaces": subspace_verdicts(triplets)}


def map_tables(results: Results) -> Tables:
    parts, n_pairs = [], len(results.edges.drop_duplicates(["area_a", "area_b"]))
    if n_pairs > _MOST_MAPS:
        raise NoAnalysisError(
            f"Maps are made for at most {_MOST_MAPS} pairs of areas, and there are {n_pairs:,}. "
            "Choose fewer regions."
        )
    for pair, sessions in results.tables["pairs"].groupby(["area_a", "area_b"], sort=False):
        for window in results.settings.windows:
            found = results.maps(sessions, window)
            table = map_table(pair, window, found, maps.clusters_by_mass(found))
            parts.append(table.assign(by_paper_rule=maps.clusters_by_size(found).cells.ravel()))
    return {"maps": pd.concat(parts)}


def _median_leads(pairs: pd.DataFrame) -> pd.DataFrame:
    by = ["period", "species"]
    leads = network.from_both_sides(pairs).groupby([*by, "area"])["lead_ms"].median()
    return leads.reset_index(name="median_lead_ms")


def _led(pairs: pd.DataFrame) -> pd.DataFrame:
    return pairs[[*_LEADING, *pairs.columns.drop(_LEADING)]]
