"""One table for all the animals, in which unit numbers and the days' names start again."""

import numpy as np
import pandas as pd
import pytest

from dashboard.errors import UserError
from tests.support import read

DAYS = [(mouse, day) for mouse in ("1", "2") for day in ("1", "2")]


def spikes(path, seed, **labels):
    times_s = np.random.default_rng(seed).uniform(0, 300, (2, 900))
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = {"unit": np.repeat([0, 1], 900), "time_s": np.sort(times_s).ravel()}
    pd.DataFrame(rows | labels).to_csv(path, index=False)
    return path


@pytest.fixture
def colony(tmp_path):
    """Only its folders name the mice."""
    for seed, (mouse, day) in enumerate(DAYS):
        spikes(tmp_path / "colony" / mouse / day / "sorted/spikes.csv", seed)
    return tmp_path / "colony"


@pytest.fixture
def one_mouse(tmp_path):
    return spikes(tmp_path / "one.csv", 0, mouse="m1", session="day1")


@pytest.fixture
def given(tmp_path):
    def given(path, kind, text):
        (table := tmp_path / "table.csv").write_text(text.replace(" ", "\n"))
        return read(path, side_tables={kind: table})

    return given


def by_session(found, label):
    return found.neurons.groupby("session")[label].first().fillna("").tolist()


def test_a_sheet_finds_mice_and_their_days_by_their_folders(colony, given):
    found = given(colony, "units", "mouse,genotype 1,WT 2,KO")
    assert by_session(found, "genotype") == ["WT", "WT", "KO", "KO"]
    assert by_session(found, "subject") == ["1", "1", "2", "2"]
    found = given(colony, "units", "mouse,session,drug 1,2,CNO 2,1,DCZ")
    assert by_session(found, "drug") == ["", "CNO", "DCZ", ""]


def test_units_are_found_within_their_animal(colony, one_mouse, given):
    found = given(colony, "units", "mouse,day,unit,kind 1,2,0,PV 2,2,1,SST")
    assert found.neurons["kind"].fillna("").tolist() == ["", "", "PV", "", "", "", "", "SST"]
    with pytest.raises(UserError, match="line 2: it could be 1/1/sorted/0 or 1/2/sorted/0"):
        given(colony, "units", "mouse,unit,kind 1,0,PV")
    neurons = given(one_mouse, "units", "mouse,unit,kind m1,0,PV m2,1,SST").neurons
    assert neurons["kind"].fillna("").tolist() == ["PV", ""]
    assert neurons["subject"].tolist() == ["m1", "m1"]


def test_each_animal_has_only_its_own_times(colony, one_mouse, given):
    header = "mouse,session,name,start_s,stop_s"
    for text in (
        f"{header} m1,day1,a,0,100 m2,day1,a,150,250",
        "mouse,name,start_s,stop_s m1,a,0,100 m2,a,150,250",
    ):
        assert given(one_mouse, "epochs", text).timeline.epoch("a")["day1"].tolist() == [[0, 100]]
    epochs = given(colony, "epochs", f"{header} 1,2,a,0,100 2,2,a,150,250").timeline.epoch("a")
    assert {name: own[0, 0] for name, own in epochs.items()} == {"1/2/sorted": 0, "2/2/sorted": 150}
    trials = given(one_mouse, "trials", "mouse,cue_s m1,10 m2,20 m1,30").timeline.trials
    assert trials["cue_s"].tolist() == [10, 30]


def test_times_that_cannot_be_placed_are_refused(colony, one_mouse, given):
    with pytest.raises(UserError, match="a subject has several sessions"):
        given(colony, "trials", "mouse,cue_s 1,10 2,20")
    with pytest.raises(UserError, match=r"several subjects \(m2, m3\), and the spikes are of m1"):
        given(one_mouse, "trials", "mouse,cue_s m2,10 m3,20")


def test_a_subject_can_be_corrected_with_a_note(tmp_path, given):
    for seed, mouse in enumerate(["m1", "m2"]):
        spikes(tmp_path / "days" / f"s{seed}.csv", seed, mouse=mouse)
    found = given(tmp_path / "days", "units", "session,mouse s0,m1 s1,m1")
    assert by_session(found, "subject") == ["m1", "m1"]
    assert any("changed the subject m2 to m1" in note for note in found.notes)


def test_probes_of_one_recording_are_pointed_out(tmp_path):
    for probe in range(2):
        spikes(tmp_path / f"m1_g0_imec{probe}" / "spikes.csv", probe)
    assert any("look like parts of one recording" in note for note in read(tmp_path).notes)


def test_events_that_count_from_the_trial_are_pointed_out(one_mouse, given):
    rows = " ".join(f"{start_s},0.5,{start_s + 1},2" for start_s in range(0, 300, 5))
    found = given(one_mouse, "trials", f"start_s,stim_s,reward_s,duration_s {rows}")
    assert any("table.csv, stim_s lies outside the trials" in note for note in found.notes)
