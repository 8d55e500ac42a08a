"""MATLAB toolboxes, MClust, MountainSort, and the formats that are refused by name."""

import struct
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from dashboard.errors import UserError
from tests.readers.sortings import (
    COUNTS,
    RATE_HZ,
    TRAINS,
    as_cells,
    in_time_order,
    phy_export,
    save_arrays,
    some_trains,
)
from tests.support import read

CELLS = {"UID": [1.0, 2, 3, 4], "cluID": [6.0, 11, 12, 40]}
MCLUST_HEADER = b"%%BEGINHEADER\r\n% T-file\r\n%%ENDHEADER\r\n"


@pytest.mark.parametrize(
    "tags",
    [
        {"Bad": [2.0], "Noise": [4.0], "InverseSpike": [1.0], "Good": np.empty(0)},
        as_cells([as_cells(own) for own in (["InverseSpike"], ["Bad"], [], ["Good", "Noise"])]),
    ],
)
def test_cell_explorers_tags_and_cluster_numbers(tmp_path, tags):
    metrics = CELLS | {"spikes": {"times": as_cells(TRAINS)}, "tags": tags}
    savemat(path := tmp_path / "a.cell_metrics.cellinfo.mat", {"cell_metrics": metrics})
    recording = read(path)
    left_out = recording.neurons.query("quality == 'noise'").set_index("unit")["labelled_by"]
    assert left_out.to_dict() == {"2": "CellExplorer's tag Bad", "4": "CellExplorer's tag Noise"}
    assert phy_export(recording) == {"": {6: 100, 11: 101, 12: 102, 40: 103}}


def test_cell_metrics_without_spikes_takes_them_from_beside_it_or_says_so(tmp_path):
    metrics = CELLS | {"general": {"acgs": {"log10": np.logspace(-3, 1, 80)}}, "tags": {"Bad": 1}}
    savemat(tmp_path / "a.cell_metrics.cellinfo.mat", {"cell_metrics": metrics})
    with pytest.raises(UserError, match=r"has no spike times.*\.spikes\.cellinfo\.mat"):
        read(tmp_path)
    spikes = {"UID": CELLS["UID"][::-1], "times": as_cells(TRAINS[::-1])}
    savemat(tmp_path / "a.spikes.cellinfo.mat", {"spikes": spikes})
    neurons = read(tmp_path).neurons
    assert (neurons["n_spikes"].tolist(), neurons["quality"][0]) == (COUNTS, "noise")


def fieldtrip(path, windows, **replaced):
    """Two units on each of two channels, in trials that begin every 6 s."""
    fields = {"time": [], "trial": [], "unit": []}
    for pair in (TRAINS[:2], TRAINS[2:]):
        times, units = in_time_order(pair, [1.0, 2.0])
        trials = (times // 6).astype(int)
        since_trigger = times % 6 + windows[trials, 0]
        kept = since_trigger < windows[trials, 1]
        for name, values in zip(fields, (since_trigger, trials + 1.0, units), strict=True):
            fields[name].append(values[kept])
    spike = {name: as_cells(values) for name, values in (fields | replaced).items()}
    savemat(path, {"spike": spike | {"label": as_cells(["a", "b"]), "trialtime": windows}})
    return path


def test_fieldtrip_keeps_units_apart_and_gives_each_trial_its_window(tmp_path):
    windows = np.array([[-1.0, 2], [-4, 1]] * 5)
    neurons = read(fieldtrip(tmp_path / "a.mat", windows)).neurons
    assert neurons["unit"].tolist() == ["a-1", "a-2", "b-1", "b-2"]
    assert neurons["n_spikes"].tolist() == [
        (train % 6 < np.where(train // 6 % 2, 5, 3)).sum() for train in TRAINS
    ]
    assert (neurons["n_spikes"] / neurons["rate_hz"]).tolist() == pytest.approx([40] * 4)
    with pytest.raises(UserError, match="before ft_spike_maketrials"):
        read(fieldtrip(tmp_path / "b.mat", windows, unit=[np.arange(9) % 2] * 2))


def save_wave_clus(folder, name, trains):
    times, classes = in_time_order(trains, [1, 2])
    savemat(folder / f"{name}_spikes.mat", {"index": times * 1000})
    savemat(folder / f"times_{name}.mat", {"cluster_class": np.c_[classes, times * 1000]})


def test_wave_clus_channels_are_one_session_without_their_unsorted_files(tmp_path):
    save_wave_clus(tmp_path, "LA1", TRAINS[:2])
    save_wave_clus(tmp_path, "RH2", TRAINS[2:])
    neurons = read(tmp_path).neurons
    assert neurons["unit"].tolist() == ["LA1-1", "LA1-2", "RH2-1", "RH2-2"]
    assert (neurons["n_spikes"].tolist(), set(neurons["session"])) == (COUNTS, {""})


def test_files_named_for_different_days_are_different_sessions(tmp_path):
    for seed, name in enumerate(["day1_ch1", "day1_ch2", "day2_ch1"]):
        save_wave_clus(tmp_path, name, some_trains(seed, 2))
    assert read(tmp_path).neurons["session"].value_counts().to_dict() == {"day1": 4, "day2": 2}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([(".t", ">u4"), (".t", ">u8"), (".t32", ">u4"), (".t64", ">u8")]),
    st.integers(1, 40),
    st.sampled_from([70, 2**32 - 5000, 16 * 10**12]),
)
def test_mclust_times_of_either_width(kind, n_spikes, first):
    ending, dtype = kind
    ticks = (first if dtype == ">u8" else 70) + np.arange(1, n_spikes + 1) ** 2 * 97
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, f"TT1_1{ending}").write_bytes(MCLUST_HEADER + ticks.astype(dtype).tobytes())
        assert read(Path(folder)).spikes.train(0).tolist() == (ticks / 10_000).tolist()


def test_an_mclust_folder_is_a_session_and_a_cut_file_is_named(tmp_path):
    for name, train in zip(["TT1_1.t", "TT1_2._t", "TT2_1.t"], TRAINS, strict=False):
        (tmp_path / name).write_bytes(MCLUST_HEADER + (train * 1e4).astype(">u4").tobytes())
    neurons = read(tmp_path).neurons
    assert neurons["unit"].tolist() == ["TT1_1", "TT1_2", "TT2_1"]
    assert neurons["quality"].tolist() == ["good", "mua", "good"]
    (tmp_path / "TT3_1.t").write_bytes(MCLUST_HEADER + bytes(7))
    with pytest.raises(UserError, match=r"TT3_1\.t: this MClust file is cut short"):
        read(tmp_path)


def test_mountainsort_with_its_rate_and_a_curated_file(tmp_path):
    for name, trains in (("firings.mda", TRAINS), ("firings_curated.mda", TRAINS[:3])):
        times, units = in_time_order(trains, range(1, len(trains) + 1))
        header = struct.pack("<3i2q", -7, 8, -2, 3, len(times))
        (tmp_path / name).write_bytes(header + np.c_[units % 2, times * RATE_HZ, units].tobytes())
    (tmp_path / "params.json").write_text(f'{{"samplerate": {RATE_HZ}}}')
    recording = read(tmp_path)
    np.testing.assert_allclose(recording.spikes.load().times_s, np.concatenate(TRAINS[:3]))
    assert "Not used: firings.mda." in recording.notes
    (tmp_path / "cut.mda").write_bytes(header + bytes(80))
    with pytest.raises(UserError, match=r"cut\.mda: it ends before its spikes do"):
        read(tmp_path / "cut.mda")


def test_spikeinterfaces_spikes_alone_ask_for_their_folder(tmp_path):
    fields = [(f"{name}_index", "<i8") for name in ("sample", "unit", "segment")]
    with pytest.raises(UserError, match=r"SpikeInterface sorting without its numpysorting_info"):
        read(save_arrays(tmp_path, {"spikes": np.zeros(5, fields)}))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("a.pkl", "Pickles are never loaded"),
        ("a.PLX", r"Plexon's format.*\.nex"),
        ("a.nex5", r"NeuroExplorer's newer format.*Save it as \.nex"),
        ("a.tar.gz", "Unpack it"),
        ("run.imec0.ap.bin", "raw SpikeGLX recording.*Sort its spikes"),
        ("raw.mda", "raw MountainSort recording"),
    ],
)
def test_a_known_format_is_refused_by_its_name_with_a_cure(tmp_path, name, said):
    (tmp_path / name).write_bytes(bytes(range(200)))
    (tmp_path / "trials.csv").write_text("start_s\n1\n")
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(UserError, match=f"^{name}: .*{said}"):
            read(path)
