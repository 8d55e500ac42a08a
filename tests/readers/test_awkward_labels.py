"""Simulated inputs that are oddly labelled, slightly wrong, or larger than the system's limits."""

import os
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from dashboard.errors import UserError
from dashboard.estimators.registry import ESTIMATORS
from dashboard.estimators.windows import TrialSettings, binned, cut_windows
from dashboard.readers.reading import QuestionError
from dashboard.recording.label_text import plain_label
from dashboard.recording.spikes import write_spike_file
from dashboard.recording.timeline import no_trials
from tests.support import decaying_train, read, trains_of

ALIKE = ["région A", "région\u00a0A", "re\u0301gion A", "région  \uff21\u200b"]
PLAIN = "unit,time_s\nn1,0.5\nn1,0.75\nn2,0.25\nn2,9.6\n"
quickly = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@pytest.fixture
def saved(tmp_path):
    def save(name, *lines):
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / name

    return save


@quickly
@given(st.text())
def test_a_label_has_one_plain_form(text):
    plain = plain_label(text)
    assert plain_label(plain) == plain
    assert plain_label(unicodedata.normalize("NFD", text).replace(" ", "\u202f")) == plain


def test_labels_that_look_different_stay_different():
    labels = ["10²", "102", "CA1", "ca1", "海馬\uff08左\uff09", "two\nlines", "L₅"]
    assert list(map(plain_label, labels)) == labels


def test_look_alike_labels_are_one_in_tables(saved):
    fits = saved("fits.csv", "area,kind,tau_ms", *(f"{a},{a},100" for a in ALIKE))
    assert set(read(fits).neurons[["area", "kind"]].to_numpy().flat) == {ALIKE[0]}
    rows = (f"{a},{a},{a},{0.1 * (i + 1):.1f}" for i, a in enumerate(ALIKE))
    recording = read(saved("a.csv", "session,unit,area,time_s", *rows))
    assert trains_of(recording) == {"région A/région A": [0.1, 0.2, 0.3, 0.4]}


def test_look_alike_labels_are_one_in_side_tables_and_options(saved):
    spikes = saved("a.csv", f"{ALIKE[1]} (s),n2 (s)", "0.5,0.25", "0.75,9.6")
    sides = {
        "units": saved("u.csv", "unit,area", f"{ALIKE[2]},{ALIKE[1]}", f"n2,{ALIKE[3]}"),
        "trials": saved("t.csv", "cue_s,side", *(f"{i},{a}" for i, a in enumerate(ALIKE))),
        "epochs": saved("e.csv", "name,start_s,stop_s", *(f"{a},1,2" for a in ALIKE)),
    }
    recording = read(spikes, side_tables=sides, subject=ALIKE[2])
    assert recording.neurons["unit"].tolist() == [ALIKE[0], "n2"]
    assert set(recording.neurons[["area", "subject"]].to_numpy().flat) == {ALIKE[0]}
    assert set(recording.timeline.trials["side"]) == {ALIKE[0]}
    assert recording.timeline.epoch_names[:-2] == [ALIKE[0]]


def test_look_alike_labels_are_one_in_arrays_and_their_neurons_stay_apart(tmp_path):
    cells = [(decaying_train(i, duration_s=60), a, a) for i, a in enumerate(ALIKE)]
    fields = [(name, object) for name in ("times", "area", "name")]
    savemat(tmp_path / "a.mat", {"cells": np.array([cells], fields)})
    neurons = read(tmp_path / "a.mat").neurons
    assert set(neurons["area"]) == {ALIKE[0]}
    assert neurons["unit"].tolist() == [ALIKE[0], *(f"{ALIKE[0]} ({n})" for n in (2, 3, 4))]


def test_na_is_a_name_among_names_and_missing_among_numbers(saved):
    recording = read(saved("a.csv", PLAIN + "NA,0.3", "NA,0.4", "None,NA"))
    assert trains_of(recording) == {"n1": [0.5, 0.75], "n2": [0.25, 9.6], "NA": [0.3, 0.4]}
    rows = saved("b.txt", "n1 0.1 0.2 0.4 0.5", "NA 0.2 0.3 0.7 0.9")
    assert list(trains_of(read(rows))) == ["n1", "NA"]
    with pytest.raises(UserError, match=r"'unit' is empty \('NA'\) in 1 of"):
        read(saved("c.csv", "unit,time_s", "1,0.5", "NA,0.6", "2,0.7"))


@pytest.mark.parametrize("header", ["n1 (s),n2 (s)", "n1,n2"])
@pytest.mark.parametrize(("row", "cell"), [("{0} s,{0}", "'n1"), ("{0},{0}s", "'n2")])
def test_times_typed_with_their_unit_are_named(saved, header, row, cell):
    path = saved("a.csv", header, *map(row.format, (0.25, 0.5, 0.9)))
    with pytest.raises(UserError, match=f"line 2: '0.25 ?s' in the column {cell}.* in the header"):
        read(path)


def test_a_row_without_a_unit_is_no_neuron(saved):
    units = saved("u.csv", "unit,depth_um", ",um", "n1,5", "n2,6")
    recording = read(saved("a.csv", PLAIN), side_tables={"units": units})
    assert recording.neurons["depth_um"].tolist() == [5, 6]
    assert "Left out 1 row of u.csv without a unit (line 2)." in recording.notes


def test_infinite_times_in_side_tables_are_named(saved):
    spikes = saved("a.csv", PLAIN)
    trials = saved("t.csv", "start_s,go_s,stop_s", "inf,1,2", "3,inf,4", "5,5.5,6", "8,7.5,7")
    recording = read(spikes, side_tables={"trials": trials})
    assert recording.timeline.epoch("task")[""].tolist() == [[3, 4], [5, 6], [7, 8]]
    assert recording.timeline.trials["go_s"].isna().tolist() == [True, False, False]
    notes = " ".join(recording.notes)
    assert "Left out 1 trial of t.csv (line 2)" in notes
    assert "(line 3) were read as missing" in notes
    assert "before the start in 1 trial of t.csv (line 5)" in notes
    for kind, row in (("observed", "a,0,inf"), ("epochs", "a,inf,inf")):
        with pytest.raises(UserError, match="line 2"):
            read(spikes, side_tables={kind: saved("s.csv", "name,start_s,stop_s", row)})


@pytest.mark.parametrize("ids", [(3, 17, 22), (0, 1), (900_001, 41, 7)])
@pytest.mark.parametrize("style", ["{}", "{:.1f}", "{:.18e}"])
def test_ids_above_columns_of_samples_are_no_spikes(saved, ids, style):
    trains = [(decaying_train(i)[:50] * 30_000).astype(int) for i in range(len(ids))]
    rows = [",".join(map(style.format, row)) for row in (ids, *zip(*trains, strict=True))]
    found = trains_of(read(saved("a.csv", *rows), sampling_rate_hz=30_000))
    assert found == {str(i): (t / 30_000).tolist() for i, t in zip(ids, trains, strict=True)}
    assert set(read(saved("b.csv", *rows[1:]), sampling_rate_hz=30_000).spikes.counts) == {50}


def test_sweep_and_trigger_columns_are_no_neurons(saved):
    header = "ch_12A_unit_0\tstimcell\tSweep_Start\tSweep_Stop\tTTL 2"
    recording = read(saved("a.txt", header, "0.5\t0.25\t0\t9\t1", "0.75\t0.6\t \t \t2"))
    assert list(trains_of(recording)) == ["ch_12A_unit_0", "stimcell"]
    assert "Sweep_Start, Sweep_Stop, TTL 2" in recording.notes[0]


@pytest.mark.parametrize(("unit", "per_second"), [("ms", 1e3), ("us", 1e6)])
def test_samples_under_another_units_header_are_asked_about(tmp_path, unit, per_second):
    times_s, path = decaying_train(1), tmp_path / "a.csv"

    def save(rate_hz):
        times = np.unique((times_s * rate_hz).astype(int))
        pd.DataFrame({"unit": 1, f"time_{unit}": times}).to_csv(path, index=False)

    save(per_second)
    rate_hz = read(path).neurons["rate_hz"][0]
    save(30_000)
    with pytest.raises(QuestionError, match="samples"):
        read(path)
    assert read(path, sampling_rate_hz=30_000).neurons["rate_hz"][0] == pytest.approx(rate_hz, 0.02)
    assert read(path, time_unit=unit).spikes.train(0)[-1] == pytest.approx(
        times_s[-1] * 30_000 / per_second, 1e-3
    )


@pytest.mark.parametrize("per_channel", [1, 2, 4])
def test_mountainsorts_third_row_is_suggested_as_the_unit(tmp_path, per_channel):
    samples = (decaying_train(1) * 30_000).round()
    units = np.random.default_rng(0).integers(0, 4, len(samples))
    np.save(tmp_path / "a.npy", [units // per_channel, samples, units + 1])
    with pytest.raises(QuestionError) as caught:
        read(tmp_path / "a.npy", sampling_rate_hz=30_000)
    assert caught.value.likely == {"column.time": "column 2", "column.unit": "column 3"}


def test_trains_hold_no_files_open(tmp_path):
    spikes = write_spike_file(tmp_path / "spikes", np.arange(600.0).reshape(300, 2))
    n_open = len(os.listdir("/dev/fd"))  # noqa: PTH208
    trains = [spikes.train(row) for row in range(300)]
    assert len(os.listdir("/dev/fd")) <= n_open  # noqa: PTH208
    assert np.concatenate(trains).tolist() == list(range(600))


@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_years_of_observed_time_are_not_cut_into_windows(estimator):
    own = estimator.settings()
    cut = cut_windows([np.array([[0, 1e8]])], [""], no_trials(), own)
    is_cut = isinstance(own, TrialSettings) and own.needs_equal_windows
    assert len(cut.windows[0]) == (0 if is_cut else 1)
    assert any("stray spike" in warning for warning in cut.warnings) == is_cut


def test_many_windows_are_binned_as_a_histogram_would():
    times_s, starts_s = decaying_train(2, duration_s=2500), np.arange(2500.0)
    counts = binned(times_s, np.column_stack([starts_s, starts_s + 1]), 2, 500)
    assert np.array_equal(counts.ravel(), np.histogram(times_s, 1_250_000, (0, 2500))[0])


@pytest.mark.parametrize(("first", "n_warnings"), [("start_s", 0), ("stimulus_on_s", 1)])
def test_a_preset_that_follows_a_trials_start_warns_where_there_is_none(first, n_warnings):
    trials = pd.DataFrame({"session": "", first: np.arange(5.0, 90, 4)})
    cut = cut_windows([np.array([[0.0, 100]])], [""], trials, ESTIMATORS["nougaret"].settings())
    assert sum("may hold its response" in warning for warning in cut.warnings) == n_warnings
