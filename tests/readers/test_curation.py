"""Whose labels count, in Phy's folders and in NWB, and what is said about them."""

import h5py
import numpy as np
import pandas as pd
import pytest

from dashboard.errors import UserError
from tests.readers.sortings import COUNTS, RATE_HZ, save_phy
from tests.readers.test_nwb import ELECTRODES, TRAINS, with_datasets, write_nwb
from tests.support import read

KILOSORT = ["good", "good", "mua", "good"]


def test_the_curator_beats_bombcell_which_beats_kilosort(tmp_path):
    save_phy(
        tmp_path,
        KSLabel=KILOSORT,
        bc_unitType=["GOOD", "NOISE", "NON-SOMA", ""],
        group=["noise", "unsorted", "", "unsorted"],
    )
    recording = read(tmp_path)
    assert recording.neurons["quality"].tolist() == ["noise", "noise", "non-soma", "good"]
    assert recording.notes[-1] == (
        "Curation: 2 noise, 1 non-soma, 1 good. Labelled by: Bombcell (2), the curator (1), "
        "Kilosort (1). Leaving out noise, the default, removes 2 of 4 clusters; keeping only good "
        "ones removes 3 (--clusters)."
    )


def test_kilosorts_copy_in_the_curators_file_is_still_kilosorts(tmp_path):
    save_phy(tmp_path, KSLabel=KILOSORT, bc_unitType=["NOISE"] * 4)
    (tmp_path / "cluster_group.tsv").write_bytes((tmp_path / "cluster_KSLabel.tsv").read_bytes())
    assert set(read(tmp_path).neurons["labelled_by"]) == {"Bombcell"}


@pytest.mark.parametrize(
    "text",
    [
        "\tcluster_id\tgroup\n0\t7\tnoise\n1\t3\tgood\n",
        "group\tcluster_id\nnoise\t7\ngood\t3\n",
        "id\tgroup\n7\tnoise\n3\tgood\n",
        "cluster_id\tgroup\r\n7.0\tNoise \r\n3.0\tgood\r\n",
        "7\tnoise\n3\tgood\n",
    ],
)
def test_labels_reach_their_clusters_however_the_table_was_saved(tmp_path, text):
    (save_phy(tmp_path) / "cluster_group.tsv").write_bytes(text.encode())
    neurons = read(tmp_path).neurons
    assert neurons["quality"].tolist() == ["good", "noise", "unsorted", "unsorted"]
    assert "column 1" not in neurons


@pytest.mark.parametrize(("content", "state"), [(b"", "empty"), (bytes(99), "damaged")])
def test_a_lost_curation_is_said(tmp_path, content, state):
    (save_phy(tmp_path, KSLabel=KILOSORT) / "cluster_group.tsv").write_bytes(content)
    recording = read(tmp_path)
    assert recording.neurons["quality"].tolist() == KILOSORT
    assert recording.notes[0].startswith(f"cluster_group.tsv is {state}")
    assert "Labelled by: Kilosort (4)" in recording.notes[-1]


def test_a_table_of_units_that_relabels_clusters_is_named(tmp_path):
    save_phy(tmp_path, KSLabel=KILOSORT)
    pd.DataFrame({"unit": [7], "quality": ["noise"]}).to_csv(tmp_path / "units.csv", index=False)
    assert "Labelled by: Kilosort (3), units.csv (1)" in read(tmp_path).notes[-1]


def test_emptied_clusters_point_to_the_templates(tmp_path):
    (save_phy(tmp_path) / "spike_clusters.npy").rename(tmp_path / "spike_templates.npy")
    assert "without any merges or splits" in read(tmp_path).notes[0]
    (tmp_path / "spike_clusters.npy").touch()
    with pytest.raises(UserError, match=r"spike_clusters\.npy is empty.*spike_templates\.npy"):
        read(tmp_path)


def test_times_just_before_the_start_are_not_read_as_millions_of_years(tmp_path):
    samples = np.load(save_phy(tmp_path) / "spike_times.npy")
    samples[0] = 2**64 - 9
    np.save(tmp_path / "spike_times.npy", samples)
    trains = read(tmp_path).spikes.load()
    assert trains.counts.tolist() == COUNTS
    assert (trains.times_s.min(), trains.times_s.max() < 60) == (-9 / RATE_HZ, True)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"KSLabel": [b"good"] * 3, "quality": [b"noise", b"nan", b"mua"]}, "noise good mua"),
        ({"decoder_label": [b"sua", b"noise", b"mua"], "quality": None}, "good noise mua"),
        ({"label": [1, 2 / 3, 0], "ks2_label": [b"mua"] * 3, "quality": None}, "good mua mua"),
        ({"group": [b"a", b"b", b"a"], "label": [1.0, 0, 0]}, "good noise good"),
    ],
)
def test_an_nwb_files_verdicts(tmp_path, columns, expected):
    columns = {f"units/{name}": values for name, values in columns.items()}
    path = with_datasets(write_nwb(tmp_path / "a.nwb"), columns)
    assert read(path).neurons["quality"].tolist() == expected.split()


def test_a_peak_channel_counts_along_its_own_probe(tmp_path):
    datasets = {
        f"{ELECTRODES}/id": range(4),
        f"{ELECTRODES}/location": [b"CA1", b"DG", b"MOs", b"ACA"],
        f"{ELECTRODES}/group_name": [b"a", b"a", b"b", b"b"],
        "units/electrodes": [0, 1, 2, 3, 2, 3],
        "units/electrodes_index": [2, 4, 6],
        "units/extremum_channel_index": [1, 1, 0],
    }
    path = with_datasets(write_nwb(tmp_path / "a.nwb"), datasets)
    assert read(path).neurons["area"].tolist() == ["DG", "ACA", "MOs"]


def test_a_second_table_of_units_is_mentioned(tmp_path):
    with h5py.File(write_nwb(tmp_path / "a.nwb"), "a") as file:
        file["processing/ecephys/curated/spike_times"] = [1.0]
    assert "also has units in processing/ecephys/curated" in read(tmp_path / "a.nwb").notes[0]


@pytest.mark.parametrize(
    ("tag", "observed_s"),
    [
        (b"probeB", [100, 100, 70]),
        (b"all_probes", [70] * 3),
        (b"stimulus", [100] * 3),
        (b"probeF", [100] * 3),
    ],
)
def test_invalid_time_is_left_out_for_the_units_that_it_concerns(tmp_path, tag, observed_s):
    table = {"start_time": [20.0], "stop_time": [50.0], "tags": [tag], "tags_index": [1]}
    datasets = {f"intervals/invalid_times/{name}": values for name, values in table.items()}
    datasets[f"{ELECTRODES}/group_name"] = [b"probeA", b"probeA", b"probeB"]
    path = with_datasets(write_nwb(tmp_path / "a.nwb"), datasets)
    neurons = read(path).neurons
    assert (neurons["n_spikes"] / neurons["rate_hz"]).tolist() == pytest.approx(observed_s)
    assert neurons["n_spikes"].tolist() == [
        len(train) - (seconds < 100) * ((train > 20) & (train < 50)).sum()
        for train, seconds in zip(TRAINS, observed_s, strict=True)
    ]
    assert read(path, gaps="none").neurons["n_spikes"].tolist() == list(map(len, TRAINS))
