import numpy as np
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
