"""`tauscope fit --curves`, and the same from the library."""

import numpy as np
import pandas as pd
import pytest

import tauscope as library
from dashboard.estimators.registry import ESTIMATORS
from dashboard.library import curves as gathering
from tests.support import decaying_train

UNITS = ["=1+1", 'a,"b"', "lone"]


@pytest.fixture
def spikes(tmp_path):
    trains = [decaying_train(0, rate_hz=10), decaying_train(1, rate_hz=10), [150.0]]
    units = np.repeat(UNITS, [len(train) for train in trains])
    rows = pd.DataFrame({"unit": units, "time_s": np.concatenate(trains)})
    rows.to_csv(tmp_path / "spikes.csv", index=False)
    return tmp_path / "spikes.csv"


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_curves_bear_out_the_fits(tauscope, spikes, estimator, monkeypatch):
    monkeypatch.setattr(gathering, "_ROWS_AT_ONCE", 10)
    quick = ["--set", "surrogates=20"] * ESTIMATORS[estimator].is_costly
    words = ["--estimator", estimator, *quick, "--workers", 1, "--curves", "curves.csv"]
    assert tauscope("fit", spikes, "-o", "fits.csv", *words)[0] == 0
    fits, curves = pd.read_csv("fits.csv").set_index("unit"), pd.read_csv("curves.csv")
    assert list(curves)[:6] == ["dataset", "session", "unit", "lag_ms", "measured", "fitted"]
    assert list(curves["unit"].unique()) == list(fits.index)
    assert not curves["unit"].str.startswith("=").any()
    assert curves["fitted"][curves["unit"] == "lone"].isna().all()
    assert fits["tau_ms"].notna().any()
    for unit, fit in fits.dropna(subset="tau_ms").iterrows():
        own = curves[curves["unit"] == unit].dropna(subset="fitted")
        target = own["smoothed"].fillna(own["measured"])
        assert np.corrcoef(own["fitted"], target)[0, 1] > 0.8
        if estimator != "autocorrelogram":
            left = own["fitted"].to_numpy() - fit["baseline"]
            tau_ms = np.diff(own["lag_ms"])[0] / np.log(left[0] / left[1])
            assert tau_ms == pytest.approx(fit.get("tau_uncorrected_ms", fit["tau_ms"]), rel=1e-6)


def test_a_bad_name_is_refused_before_the_work(tauscope, spikes, tmp_path):
    before = spikes.read_bytes()
    for name, said in {
        spikes: "is one of the inputs. Give --curves",
        "fits.csv": "is to hold the fits",
        "curves.xlsx": "written as CSV",
        "none/curves.csv": "does not exist",
    }.items():
        status, message = tauscope("fit", spikes, "-o", "fits.csv", "--curves", name)
        assert status
        assert said in message
    assert spikes.read_bytes() == before
    assert not (tmp_path / "fits.csv").exists()


def test_a_table_of_fits_has_no_curves(tauscope, spikes, tmp_path):
    tauscope("fit", spikes, "-o", "fits.csv")
    status, message = tauscope("fit", "fits.csv", "-o", "again.csv", "--curves", "curves.csv")
    assert status
    assert "a table of fits holds no curves" in message
    assert not list(tmp_path.glob("again*")) + list(tmp_path.glob("curves*"))


def test_the_library_gives_those_of_the_neurons_that_were_kept(tauscope, spikes):
    tauscope("fit", spikes, "-o", "fits.csv", "--estimator", "isttc", "--curves", "curves.csv")
    fits = library.fit(spikes, estimator="isttc")
    curves, written = library.curves(fits[fits["unit"] == UNITS[1]]), pd.read_csv("curves.csv")
    numbers = ["lag_ms", "measured", "fitted"]
    np.testing.assert_allclose(curves[numbers], written[written["unit"] == UNITS[1]][numbers])
