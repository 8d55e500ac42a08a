import json
import warnings

import numpy as np
import pandas as pd
import pytest

import tauscope
from tests.commands import exit_code
from tests.support import decaying_train

AREAS = ["CA1", "ACC"] * 6


@pytest.fixture(autouse=True)
def _notes_are_expected():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tauscope.TauscopeWarning)
        yield


@pytest.fixture(scope="session")
def trains():
    """Twelve simulated neurons, on a clock of 10 kHz."""
    return [np.unique(decaying_train(n, 0.08 + 0.01 * n, 8).round(4)) for n in range(12)]


@pytest.fixture
def long_table(trains):
    tables = (
        pd.DataFrame({"unit": n, "time_s": own, "area": AREAS[n], "subject": f"m{n // 2}"})
        for n, own in enumerate(trains)
    )
    return pd.concat(tables, ignore_index=True)


@pytest.fixture
def spikes_csv(long_table, tmp_path):
    long_table.to_csv(tmp_path / "spikes.csv", index=False)
    return tmp_path / "spikes.csv"


@pytest.fixture
def command(tmp_path):
    """What a command writes: fits as a DataFrame, and the rest from JSON."""

    def run(name, *arguments):
        output = tmp_path / ("out.parquet" if name == "fit" else "out.json")
        assert exit_code(name, *arguments, "-o", output) == 0
        return pd.read_parquet(output) if name == "fit" else json.loads(output.read_bytes())

    return run


def assert_same_fits(ours, theirs, but=()):
    """To the last bit. A file has empty text where a DataFrame may have none."""
    text = dict.fromkeys(ours.select_dtypes("str").columns, "")
    ours, theirs = (
        own.drop(columns=["dataset", *but], errors="ignore") for own in (ours.fillna(text), theirs)
    )
    assert ours["tau_ms"].notna().any()
    pd.testing.assert_frame_equal(
        ours, theirs, check_exact=True, check_dtype=False, check_like=True
    )
