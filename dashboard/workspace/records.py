"""What users decide: verdicts and saved views. Each change is on disk before its call returns."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import BaseModel, Field

from dashboard.errors import UserError
from dashboard.workspace.database import Database
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.faults import refuse_if

FORMAT_VERSION = 1
VERDICT_COLUMNS = ["verdict", "verdict_note", "verdict_settings"]

_SCHEMA = """
    CREATE TABLE IF NOT EXISTS verdicts (
        dataset TEXT NOT NULL,
        estimator TEXT NOT NULL,
        row INTEGER NOT NULL,
        verdict TEXT,
        verdict_note TEXT,
        verdict_settings TEXT,
        change INTEGER NOT NULL,
        changed_at TEXT NOT NULL,
        PRIMARY KEY (dataset, estimator, row)
    );
    CREATE INDEX IF NOT EXISTS verdicts_by_change ON verdicts (dataset, change);
    CREATE TABLE IF NOT EXISTS views (name TEXT PRIMARY KEY, address TEXT NOT NULL);
"""


class Change(BaseModel, frozen=True):
    """None leaves a field as it is, so that a note from one tab spares a verdict from another."""

    row: int = Field(ge=0)
    verdict: Literal["accept", "reject", "unsure", ""] | None = None
    note: str | None = Field(default=None, max_length=10_000)


class Records:
    def __init__(self, path: Path, read_only: bool = False) -> None:
        self._database = Database(path, FORMAT_VERSION, _SCHEMA, "FULL")
        self._run, self.close = self._database.run, self._database.close
        self._read_only = read_only

    def judge(self, changes: Sequence[tuple[Dataset, tuple[str, str], Change]]) -> None:
        """All or none. Each change comes with its dataset and its fitting's `verdict_scope`."""
        with self._transaction():
            for dataset, (estimator, settings), change in changes:
                self._run(
                    """INSERT INTO verdicts VALUES (?, ?, ?, ?, ?, ?, ?, datetime('now'))
                       ON CONFLICT DO UPDATE SET
                           verdict = coalesce(excluded.verdict, verdict),
                           verdict_note = coalesce(excluded.verdict_note, verdict_note),
                           verdict_settings = coalesce(excluded.verdict_settings, verdict_settings),
                           change = excluded.change, changed_at = excluded.changed_at""",
                    _key(dataset),
                    estimator,
                    change.row,
                    change.verdict,
                    change.note,
                    None if change.verdict is None else settings,
                    self.n_changes(dataset) + 1,
                )

    def n_changes(self, dataset: Dataset) -> int:
        """Grows with every change to the dataset's verdicts, in whichever process."""
        query = "SELECT coalesce(max(change), 0) FROM verdicts WHERE dataset = ?"
        return self._run(query, _key(dataset)).fetchone()[0]

    def verdicts(self, dataset: Dataset) -> pd.DataFrame:
        """`estimator`, `row` and `VERDICT_COLUMNS`: those given here, over those it came with."""
        index = ["estimator", "row"]
        query = f"SELECT {', '.join(index + VERDICT_COLUMNS)} FROM verdicts WHERE dataset = ?"
        rows = self._run(query, _key(dataset)).fetchall()
        table = pd.DataFrame(rows, columns=index + VERDICT_COLUMNS, dtype=object)
        if dataset.brought_verdicts is not None:
            table = (
                pd.concat([table, dataset.brought_verdicts]).groupby(index, as_index=False).first()
            )
        return table.fillna("").astype(
            {"row": int} | dict.fromkeys(["estimator", *VERDICT_COLUMNS], "str")
        )

    def forget(self, dataset: Dataset) -> None:
        with self._transaction():
            self._run("DELETE FROM verdicts WHERE dataset = ?", _key(dataset))

    def views(self) -> dict[str, str]:
        """Addresses by name, in the order in which they were first saved."""
        return dict(self._run("SELECT name, address FROM views ORDER BY rowid"))

    def save_view(self, name: str, address: str) -> None:
        if not (name := " ".join(name.split())[:100]):
            raise UserError("A view needs a name. Type one.")
        with self._transaction():
            self._run(
                "INSERT INTO views VALUES (?, ?) ON CONFLICT DO UPDATE SET "
                "address = excluded.address",
                name,
                address,
            )

    def delete_view(self, name: str) -> None:
        with self._transaction():
            self._run("DELETE FROM views WHERE name = ?", name)

    def _transaction(self) -> AbstractContextManager[None]:
        refuse_if(self._read_only)
        return self._database.transaction()


def _key(dataset: Dataset) -> str:
    """With the content, so that verdicts can never land on other neurons under the same name."""
    return f"{dataset.id}/{dataset.manifest.spike_digest or dataset.manifest.digest}"
