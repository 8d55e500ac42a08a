"""The neuron table in the formats that other programs read."""

import io
import re
import zipfile
from collections.abc import Callable
from typing import IO

import pandas as pd

from dashboard.errors import UserError
from dashboard.recording.contents import CURVE, FAILURE, FURTHER_NUMBERS
from dashboard.recording.flags import FLAG_BITS
from dashboard.recording.spreadsheet_text import guarded

LEADING_COLUMNS = (
    *("dataset", "session", "unit", "subject", "species", "area", "region"),
    *("n_spikes", "rate_hz", "estimator", "tau_ms", "tau_low_ms", "tau_high_ms", "latency_ms"),
    *("r2", "included", "reason", "flags", "amplitude", "baseline", "simulated"),
    *("auto_included", "auto_reason", "verdict", "verdict_note"),
)
_INTERNAL_COLUMNS = (CURVE, FAILURE, FLAG_BITS, "row", "verdict_settings")
# Named apart from phy's own columns, which an export must never replace.
_PHY_COLUMNS = {
    "tau_ms": "tau_ms",
    "latency_ms": "tau_latency_ms",
    "r2": "tau_r2",
    "included": "tau_included",
    "verdict": "tau_verdict",
    "flags": "tau_flags",
}


def write_csv(table: pd.DataFrame, file: IO[bytes], separator: str = ",") -> None:
    _as_text(table, for_csv=True).to_csv(file, sep=separator, index=False, lineterminator="\n")


def write_fits_csv(table: pd.DataFrame, file: IO[bytes]) -> None:
    """Write a table that has been through `with_inclusion`."""
    write_csv(_fit_columns(table), file)


def write_fits_xlsx(table: pd.DataFrame, file: IO[bytes]) -> None:
    as_typed = {"strings_to_formulas": False, "strings_to_urls": False}
    with pd.ExcelWriter(file, "xlsxwriter", engine_kwargs={"options": as_typed}) as book:
        sheet = book.book.add_worksheet("fits")
        # Even so, xlsxwriter takes text in braces for an array formula.
        sheet.add_write_handler(
            str,
            lambda own, row, column, text, *style: (
                own.write_string(row, column, text, *style) if text else 0
            ),
        )
        _as_text(_fit_columns(table), for_csv=False).to_excel(
            book, sheet_name="fits", index=False, freeze_panes=(1, 0)
        )


def write_fits_parquet(table: pd.DataFrame, file: IO[bytes]) -> None:
    _as_text(_fit_columns(table), for_csv=False).to_parquet(file, index=False)


def write_phy_columns(table: pd.DataFrame, file: IO[bytes]) -> None:
    """A zip with a folder of cluster_*.tsv for each session. Phy shows each file as a column."""
    clusters = _fit_columns(table[table["unit"].str.fullmatch(r"[0-9]+")])
    clusters = clusters.drop_duplicates(["dataset", "session", "unit"], keep=False).round(3)
    if clusters.empty:
        raise UserError(
            "Phy's clusters are numbered, and none of these units is. Export CSV instead."
        )
    sessions = clusters.groupby(["dataset", "session"], observed=True)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, (names, own) in enumerate(sessions, 1):
            folder = re.sub(r"[^\w-]+", "_", "-".join([str(number), *filter(None, names)])) + "/"
            for column, name in _PHY_COLUMNS.items():
                content = io.BytesIO()
                write_csv(
                    own[["unit", column]].set_axis(["cluster_id", name], axis=1), content, "\t"
                )
                archive.writestr(
                    f"{folder * (len(sessions) > 1)}cluster_{name}.tsv", content.getvalue()
                )


FIT_WRITERS: dict[str, Callable[[pd.DataFrame, IO[bytes]], None]] = {
    ".csv": write_fits_csv,
    ".xlsx": write_fits_xlsx,
    ".parquet": write_fits_parquet,
    ".zip": write_phy_columns,
}


def _fit_columns(table: pd.DataFrame) -> pd.DataFrame:
    labels = [name for name in table if name not in (*LEADING_COLUMNS, *_INTERNAL_COLUMNS)]
    labels.sort(key=lambda name: name not in FURTHER_NUMBERS)
    export = table.reindex(columns=[*LEADING_COLUMNS, *labels])
    return export.assign(n_spikes=export["n_spikes"].astype(float).round().astype("Int64"))


def _as_text(table: pd.DataFrame, for_csv: bool) -> pd.DataFrame:
    text = table.select_dtypes(exclude=["number", "bool"])
    export = table.assign(
        **{name: guarded(text[name].astype("str").fillna(""), for_csv) for name in text}
    )
    return export.set_axis(guarded(export.columns.to_series(), for_csv), axis=1)
