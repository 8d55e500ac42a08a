import numpy as np
import pandas as pd
import pytest

from dashboard.errors import UserError
from tests.support import read, trains_of


@pytest.fixture
def phy(tmp_path):
    folder = tmp_path / "sorted"
    folder.mkdir()
    np.save(folder / "spike_times.npy", np.array([[3000], [6000], [9000], [12000]], np.uint64))
    np.save(folder / "spike_clusters.npy", np.array([5, 2, 5, 9], np.int32))
    np.save(folder / "amplitudes.npy", np.ones(4))
    return folder


def test_params_are_parsed_and_never_run(phy):
    (phy / "params.py").write_text(
        f"open({str(phy / 'ran')!r}, 'w')\ndat_path = 'C:\\Users\\x.bin'\nsample_rate = 30000.\r\n"
    )
    assert trains_of(read(phy)) == {"2": [0.2], "5": [0.1, 0.3], "9": [0.4]}
    assert not (phy / "ran").exists()
    assert trains_of(read(phy, sampling_rate_hz=3000))["2"] == [2]


def test_a_curators_label_beats_kilosorts(phy):
    (phy / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n2\tgood\n5\tmua\n7\tgood\n")
    (phy / "cluster_group.tsv").write_text("cluster_id\tgroup\n2\tnoise\n")
    (phy / "cluster_info.tsv").write_text("cluster_id\tdepth\tgroup\n2\t40.5\tgood\n5\t80\t\n")
    neurons = read(phy, sampling_rate_hz=3e4).neurons
    assert neurons["quality"].tolist() == ["noise", "mua", "unsorted"]
    assert neurons["depth"][:2].tolist() == [40.5, 80]


def test_files_from_different_runs_are_refused(phy):
    np.save(phy / "spike_clusters.npy", np.array([1, 2]))
    with pytest.raises(UserError, match=r"has 4 spikes but spike_clusters\.npy has 2"):
        read(phy, sampling_rate_hz=3e4)


def test_an_alf_folder_brings_areas_and_trials(tmp_path):
    arrays = {
        "spikes.times": [0.1, 0.25, 0.3],
        "spikes.clusters": [2, 0, 2],
        "clusters.acronym": ["CA1", "root", "VISp"],
        "clusters._phy_annotation": [2.0, 0, 1],
        "_ibl_trials.intervals": [[0, 0.2], [0.2, 0.4]],
        "_ibl_trials.stimOn_times": [0.05, 0.25],
    }
    for name, values in arrays.items():
        np.save(tmp_path / f"{name}.npy", values)
    recording = read(tmp_path)
    assert recording.neurons[["area", "quality"]].to_numpy().tolist() == [
        ["CA1", "good"],
        ["VISp", "mua"],
    ]
    assert recording.timeline.trials["stimOn_s"].tolist() == [0.05, 0.25]


def test_neurosuite_without_its_xml_needs_a_sampling_rate(tmp_path):
    (tmp_path / "day.res.3").write_text("100\n200\n300\n")
    (tmp_path / "day.clu.3").write_text("3\n2\n0\n2\n")
    with pytest.raises(UserError, match="--sampling-rate"):
        read(tmp_path)
    assert trains_of(read(tmp_path, sampling_rate_hz=1000)) == {"3-2": [0.1, 0.3]}
    (tmp_path / "day.clu.3").unlink()
    with pytest.raises(UserError, match=r"day\.res\.3: its \.clu file is missing"):
        read(tmp_path, sampling_rate_hz=1000)


@pytest.mark.parametrize("rate", ["3e+04", "30000;", "np.float64(30000.0)  # Hz", "30_000"])
def test_an_uncurated_kilosort_folder(phy, rate):
    (phy / "params.py").write_text(f"sample_rate = {rate}\nhp_filtered = False")
    (phy / "spike_clusters.npy").unlink()
    np.save(phy / "spike_templates.npy", np.array([[5], [2], [5], [9]], np.uint32))
    (phy / "cluster_group.tsv").write_text("cluster_id\tgroup\n")
    assert trains_of(read(phy)) == {"2": [0.2], "5": [0.1, 0.3], "9": [0.4]}


def test_seconds_under_kilosorts_names_are_not_divided_by_the_rate(phy):
    (phy / "params.py").write_text("sample_rate = 30000.0")
    np.save(phy / "spike_times.npy", [0.1, 0.2, 0.3, 0.4])
    assert trains_of(read(phy))["5"] == [0.1, 0.3]


def test_alf_probes_share_the_sessions_trials(tmp_path):
    uuid = "0a1b2c3d-1111-2222-3333-444455556666"
    for probe in ("probe00", "probe01"):
        folder = tmp_path / probe / "pykilosort"
        folder.mkdir(parents=True)
        np.save(folder / f"spikes.times.{uuid}.npy", [0.1, 0.25, 0.3])
        np.save(folder / f"spikes.clusters.{uuid}.npy", np.array([2, 0, 2], np.uint32))
    trials = {"intervals_0": [0, 0.2], "intervals_1": [0.2, 0.4], "stimOn_times": [0.05, None]}
    pd.DataFrame(trials).to_parquet(tmp_path / f"_ibl_trials.table.{uuid}.pqt")
    recording = read(tmp_path)
    assert len(recording.neurons) == 4
    assert recording.timeline.trials["stop_s"].tolist() == [0.2, 0.4]
    assert recording.timeline.trials["stimOn_s"][0] == 0.05


@pytest.mark.parametrize("pattern", ["ec013.527.{kind}.{group}", "ec013.527.{group}.{kind}"])
def test_neurosuite_names_with_numbers_and_shanks_without_neurons(tmp_path, pattern):
    shanks = {1: ("100\n200\n", "1\n2\n2\n"), 2: ("", "0\n"), 3: ("300\n",)}
    for group, contents in shanks.items():
        for kind, content in zip(("res", "clu"), contents, strict=False):
            (tmp_path / pattern.format(kind=kind, group=group)).write_text(content)
    (tmp_path / "ec013.527.xml").write_text(
        "<acquisitionSystem><samplingRate>1000</samplingRate></acquisitionSystem>"
    )
    recording = read(tmp_path)
    assert trains_of(recording) == {"1-2": [0.1, 0.2]}
    assert "for lack of a .clu file" in recording.notes[0]
