"""Everything that `tauscope coding` writes."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dashboard import __version__
from dashboard.findings.coding import describe
from dashboard.findings.coding.cohort import Cohort, members_in
from dashboard.findings.coding.controls import Controls
from dashboard.findings.coding.differences import comparisons_of
from dashboard.findings.coding.groups import over_sizes
from dashboard.findings.coding.options import QUANTITIES, CodingOptions
from dashboard.findings.coding.studies import NOUNS
from dashboard.findings.coding.tradeoff import among_pairs
from dashboard.findings.section import Drawn, Finding, Options, Scene
from dashboard.population.groups import NoAnalysisError

FORMAT_VERSION = 1
_LEADING = ["letter_ms", "word_length", "contrast_entropy"]
_TRAILING = ["seen_once_share", "undersampled", "saturated", "reason"]
_SETTINGS = (
    CodingOptions.model_fields.keys()
    - Options.model_fields.keys()
    - {"quantity", "control", "example"}
)


@dataclass(frozen=True)
class Export:
    tables: dict[str, pd.DataFrame]
    """By the name of the file, without its ending."""
    summary: dict[str, Any]
    messages: list[str]


def export(scene: Scene, with_controls: bool) -> Export:
    cohort = Cohort(scene, every_size=True)
    measured = {n_members: cohort.words(n_members) for n_members in NOUNS}
    measured[2] = measured[2].merge(cohort.lags(), "left", ["a", "b", "cell", "doubled"])
    tables = {f"{NOUNS[n]}s": _for_a_file(cohort, rows) for n, rows in measured.items()}
    tables["comparisons"] = _comparisons(cohort, measured)
    controls = _controls(cohort) if with_controls else {}
    tables["controls"] = _stacked(
        "control",
        {name: _tables_in(drawn) for name, drawn in controls.items()},
    )
    sentences = [among_pairs(cohort).findings[0].sentence]
    sentences += [finding.sentence for drawn in controls.values() for finding in drawn.findings]
    if scene.table["simulated"].any():
        tables = {name: table.assign(simulated=True) for name, table in tables.items()}
    summary = {
        "version": FORMAT_VERSION,
        "tauscope": __version__,
        "simulated": bool(scene.table["simulated"].any()),
        "settings": cohort.options.model_dump(include={*_SETTINGS, "group", "colour"}),
        **{f"{NOUNS[n]}s_recorded": cohort.n_ensembles(n) for n in (2, 3)},
        "findings": sentences,
        "methods": describe(scene),
    }
    notes = [note for n, rows in measured.items() for note in _notes(cohort, n, rows)]
    return Export(tables, summary, [*sentences, *notes])


def _for_a_file(cohort: Cohort, rows: pd.DataFrame) -> pd.DataFrame:
    members = members_in(rows)
    rest = [name for name in rows if name not in (*_LEADING, *_TRAILING, "cell")]
    ordered = rows[[*_LEADING, *rest, *_TRAILING]].assign(compared=rows["cell"] >= 0)
    labels = ("subject", "species", "area", "region", "n_spikes", "rate_hz", "tau_ms", "included")
    return cohort.identified(
        ordered, labels if len(members) == 1 else ("area", "region", "rate_hz")
    )


def _comparisons(cohort: Cohort, measured: dict[int, pd.DataFrame]) -> pd.DataFrame:
    tables: dict[str, list[pd.DataFrame]] = {}
    for quantity in QUANTITIES.values():
        rows = measured[quantity.n_members]
        with suppress(NoAnalysisError):
            comparisons = comparisons_of(cohort, cohort.samples(rows, quantity.column))
            tables[quantity.name] = [over_sizes(cohort, rows, quantity, comparisons)]
    return _stacked("quantity", tables)


def _controls(cohort: Cohort) -> dict[str, Drawn]:
    try:
        return Controls(cohort).outcomes()
    except NoAnalysisError as reason:
        return {"": Drawn([Finding(f"No controls: {reason}")])}


def _tables_in(drawn: Drawn) -> list[pd.DataFrame]:
    return [finding.table for finding in drawn.findings if finding.table is not None]


def _stacked(column: str, tables: dict[str, list[pd.DataFrame]]) -> pd.DataFrame:
    """With each table's key in a first column."""
    named = [table.assign(**{column: key}) for key, own in tables.items() for table in own]
    stacked = pd.concat(named, ignore_index=True) if named else pd.DataFrame(columns=[column])
    return stacked[[column, *stacked.columns.drop(column)]]


def _notes(cohort: Cohort, n_members: int, rows: pd.DataFrame) -> list[str]:
    file, notes = f"{NOUNS[n_members]}s.csv", cohort.sampling(n_members)
    if rows.empty:
        return [*notes, f"{file} is empty: no {n_members} neurons were recorded at the same time."]
    counts = rows["reason"][rows["reason"] != ""].value_counts()
    notes += [
        f"{file}: no entropy in {n:,} of {len(rows):,} rows: {why}." for why, n in counts.items()
    ]
    for column, why in (
        ("undersampled", "so their entropy is biased low"),
        ("saturated", "with a spike in over half the letters, so their contrast is overstated"),
        ("doubled", "with so many coincident spikes that they may be detected twice (--doubled)"),
    ):
        if n := int(rows[column].sum()) if column in rows else 0:
            notes.append(f"Warning: {n:,} of {len(rows):,} rows of {file} are {column}, {why}.")
    return notes
