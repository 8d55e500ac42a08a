"""The neuron table as fits.csv."""

from typing import IO

import pandas as pd

from dashboard.recording.contents import FAILURE
from dashboard.recording.spreadsheet_text import guarded

LEADING_COLUMNS = (
    *("dataset", "session", "unit", "subject", "species", "area", "region"),
    *("n_spikes", "rate_hz", "estimator", "tau_ms", "tau_low_ms", "tau_high_ms", "latency_ms"),
    *("r2", "included", "reason", "flags", "amplitude", "baseline", "simulated"),
)


def write_fits_csv(table: pd.DataFrame, file: IO[bytes]) -> None:
    """Write a table that has been through `with_inclusion`."""
    labels = [name for name in table if name not in (*LEADING_COLUMNS, FAILURE, "row")]
    export = table.reindex(columns=[*LEADING_COLUMNS, *labels])
    export["n_spikes"] = export["n_spikes"].astype(float).round().astype("Int64")
    for name in export.select_dtypes(exclude=["number", "bool"]):
        export[name] = guarded(export[name].astype("str").fillna(""))
    export.columns = guarded(export.columns.to_series())
    export.to_csv(file, index=False, lineterminator="\n", encoding="utf-8")
