"""Folders as the International Brain Laboratory publishes them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from dashboard.recording.intervals import total_s
from tests.readers.sortings import COUNTS, in_time_order, phy_export, save_arrays, some_trains
from tests.support import read


def save_sorting(folder, seed=0, n_units=4):
    times, clusters = in_time_order(some_trains(seed, n_units), range(n_units))
    arrays = {
        "spikes.times": times,
        "spikes.clusters": clusters,
        "clusters.channels": np.arange(n_units)[::-1],
        "channels.brainLocationIds_ccf_2017": [0, 385, -726, 382, 382],
    }
    metrics = {"label": [1, 2 / 3, 0, 1, 1], "ks2_label": ["mua", "good", "good", "good", "good"]}
    table = pd.DataFrame(metrics).rename_axis("cluster_id").reset_index()[:n_units]
    table.to_parquet(save_arrays(folder, arrays) / "clusters.metrics.pqt")


def save_trials(folder, n_trials):
    folder.mkdir(parents=True, exist_ok=True)
    starts = 2.0 + 5 * np.arange(n_trials)
    table = pd.DataFrame({"goCue_times": starts + 1, "intervals_0": starts})
    table.assign(intervals_1=starts + 2).to_parquet(folder / "_ibl_trials.table.pqt")


def test_the_newest_revisions_with_areas_and_ibls_own_labels(tmp_path):
    save_sorting(tmp_path / "probe00/pykilosort", seed=1, n_units=5)
    save_sorting(tmp_path / "probe00/pykilosort/#2023-01-01#", seed=2)
    save_sorting(tmp_path / "probe00/pykilosort/#2024-01-01#")
    save_arrays(tmp_path / "probe00/pykilosort", {"clusters.depths": np.arange(5)})
    save_trials(tmp_path, 7)
    save_arrays(tmp_path, {"_ibl_trials.stimOff_times": np.arange(7.0)})
    save_trials(tmp_path / "#2025-01-01#", 10)
    recording = read(tmp_path)
    neurons, notes = recording.neurons, " ".join(recording.notes)
    assert neurons["n_spikes"].tolist() == COUNTS
    assert neurons["area"].tolist() == ["CA1", "DG", "VISp", ""]
    assert neurons["quality"].tolist() == ["good", "mua", "mua", "good"]
    assert total_s(recording.timeline.epoch("task")[""]) == 20
    assert "newest revision, #2024-01-01#" in notes
    assert "describe an older sorting: clusters.depths" in notes
    assert "one value per trial: stimOff_s" in notes


def test_probes_are_one_session_and_their_taus_go_back_apart(tmp_path):
    for seed, probe in enumerate(("probe00", "probe01")):
        save_sorting(tmp_path / "alf" / probe / "pykilosort/#2024-01-01#", seed, n_units=2)
    save_trials(tmp_path / "alf/#2025-01-01#", 10)
    recording = read(tmp_path)
    assert recording.neurons["unit"].tolist() == [
        "probe00-0",
        "probe00-1",
        "probe01-0",
        "probe01-1",
    ]
    assert (set(recording.neurons["session"]), len(recording.timeline.trials)) == ({""}, 10)
    assert phy_export(recording) == {
        "1-set-probe00": {0: 100, 1: 101},
        "2-set-probe01": {0: 102, 1: 103},
    }


def test_each_session_keeps_its_own_trials_also_in_a_zip(tmp_path):
    for seed, (day, probes) in enumerate({"monday": 2, "tuesday": 1}.items()):
        for probe in range(probes):
            save_sorting(tmp_path / f"mouse/{day}/alf/probe0{probe}/#v1#", 10 * seed + probe)
        save_trials(tmp_path / f"mouse/{day}/alf", 6 + seed)
    recording = read(Path(shutil.make_archive(tmp_path / "a", "zip", tmp_path, "mouse")))
    sessions = {"monday/alf": (8, 6), "tuesday/alf/probe00": (4, 7)}
    counts = [
        table["session"].value_counts() for table in (recording.neurons, recording.timeline.trials)
    ]
    assert {name: (counts[0][name], counts[1][name]) for name in counts[0].index} == sessions


def test_a_probe_that_was_sorted_twice_counts_once(tmp_path):
    save_sorting(tmp_path / "probe00", seed=1)
    save_sorting(tmp_path / "probe00/pykilosort")
    recording = read(tmp_path)
    assert recording.neurons["n_spikes"].tolist() == COUNTS
    assert "Read pykilosort, and not probe00" in recording.notes[0]


def test_parts_are_joined(tmp_path):
    spikes = zip(("times", "clusters"), in_time_order(some_trains(), range(4)), strict=True)
    for name, values in spikes:
        parts = enumerate(np.array_split(values, 3))
        save_arrays(tmp_path, {f"spikes.{name}.part{n}": part for n, part in parts})
    assert read(tmp_path / "spikes.times.part1.npy").neurons["n_spikes"].tolist() == COUNTS


def test_the_cortex_labs_channels_count_from_one(tmp_path):
    times, clusters = in_time_order(some_trains(n_units=2), range(2))
    columns = {
        "spikes.times": times,
        "spikes.clusters": clusters,
        "clusters.peakChannel": np.array([3.0, 1]),
        "clusters._phy_annotation": np.array([1.0, 2]),
    }
    save_arrays(tmp_path, {name: values[:, None] for name, values in columns.items()})
    (tmp_path / "channels.brainLocation.tsv").write_text(
        "ccf_ap\tallen_ontology\n1.5\tACA\n2.5\tPL\n3.5\tMOs\n"
    )
    neurons = read(tmp_path).neurons
    assert neurons[["area", "quality"]].to_numpy().tolist() == [["MOs", "mua"], ["ACA", "good"]]
