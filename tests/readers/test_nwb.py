"""Files written by pynwb, the format's reference library."""

from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from pynwb import NWBHDF5IO, NWBFile
from pynwb.file import Subject
from pynwb.misc import Units

from dashboard.errors import UserError
from dashboard.readers.reading import QuestionError
from tests.support import decaying_train, read, trains_of

TRAINS = [decaying_train(seed, duration_s=100) for seed in range(3)]


def write_nwb(path, scale=1, under_processing=False, observed=([0, 100.0],) * 3):
    nwb = NWBFile("simulated", "test", datetime(2020, 1, 1, tzinfo=UTC))
    nwb.subject = Subject(subject_id="m7", species="Mus musculus")
    group = nwb.create_electrode_group("shank", "probe", "thalamus", nwb.create_device("probe"))
    for location in ("CA1", "DG", "unknown"):
        nwb.add_electrode(group=group, location=location)
    units = Units(name="units", electrode_table=nwb.electrodes)
    units.add_column("quality", "the sorter's label")
    for index, train in enumerate(TRAINS):
        units.add_unit(
            id=[4, 9, 4][index],
            spike_times=train * scale,
            electrodes=[[1], [0, 0], [2]][index],
            electrode_group=group,
            obs_intervals=[observed[index]],
            quality=["good", "noise", "good"][index],
        )
    if under_processing:
        nwb.create_processing_module("ecephys", "sorted").add(units)
    else:
        nwb.units = units
    for name in ("cue_time", "reaction_time", "side"):
        nwb.add_trial_column(name, name)
    for start in (10.0, 30.0, 50.0, 70.0):
        nwb.add_trial(start, start + 5, cue_time=start + 1, reaction_time=0.3, side="left")
    nwb.add_epoch(0.0, 40.0, tags=["dark", "quiet"])
    nwb.add_epoch(60.0, 100.0, tags=["dark"])
    with NWBHDF5IO(path, "w") as file:
        file.write(nwb)
    return path


@pytest.mark.parametrize("under_processing", [False, True])
def test_units_subject_trials_and_epochs(tmp_path, under_processing):
    recording = read(write_nwb(tmp_path / "a.nwb", under_processing=under_processing))
    neurons, timeline = recording.neurons, recording.timeline
    assert trains_of(recording) == dict(zip(["4", "9", "4 (2)"], map(list, TRAINS), strict=True))
    assert neurons["area"].tolist() == ["DG", "CA1", "thalamus"]
    assert neurons["quality"].tolist() == ["good", "noise", "good"]
    assert set(neurons["subject"] + ", " + neurons["species"]) == {"m7, Mus musculus"}
    assert timeline.trials.iloc[0].to_dict() == {
        "session": "",
        "start_s": 10,
        "stop_s": 15,
        "cue_s": 11,
        "reaction_time": 0.3,
        "side": "left",
    }
    assert timeline.epoch("dark")[""].tolist() == [[0, 40], [60, 100]]
    assert timeline.epoch("quiet")[""].tolist() == [[0, 40]]


def test_each_unit_has_its_own_observed_time(tmp_path):
    observed = ([0, 100.0], [0, 200.0], [0, 400.0])
    neurons = read(write_nwb(tmp_path / "a.nwb", observed=observed)).neurons
    assert (neurons["n_spikes"] / neurons["rate_hz"]).tolist() == pytest.approx([100, 200, 400])


def test_intervals_that_the_spikes_contradict_are_set_aside(tmp_path):
    path = write_nwb(tmp_path / "a.nwb", observed=([0, 50.0],) * 3)
    assert "intervals set aside" in " ".join(read(path).notes)
    assert read(path).timeline.sessions[""][0, 1] > 99
    assert read(path, gaps="file").timeline.sessions[""].tolist() == [[0, 50]]


def test_milliseconds_are_caught_though_the_format_says_seconds(tmp_path):
    path = write_nwb(tmp_path / "a.nwb", scale=1000)
    with pytest.raises(QuestionError, match="look like milliseconds"):
        read(path)
    recording = read(path, time_unit="ms")
    np.testing.assert_allclose(recording.spikes.train(0), TRAINS[0])
    assert recording.timeline.trials["start_s"][0] == 10  # These were in seconds all along.


@pytest.mark.parametrize(
    "trick", ["external link", "soft link to one", "external storage", "virtual"]
)
def test_links_out_of_the_file_are_never_followed(tmp_path, trick):
    other, path = write_nwb(tmp_path / "other.nwb"), write_nwb(tmp_path / "a.nwb")
    n_spikes, name = sum(map(len, TRAINS)), "units/spike_times"
    with h5py.File(path, "a") as file:
        del file[name]
        if trick == "external link":
            file[name] = h5py.ExternalLink(str(other), name)
        elif trick == "soft link to one":
            file["door"] = h5py.ExternalLink(str(other), "units")
            file[name] = h5py.SoftLink("/door/spike_times")
        elif trick == "external storage":
            file.create_dataset(name, (n_spikes,), "f8", external=[(str(other), 0, 8 * n_spikes)])
        else:
            layout = h5py.VirtualLayout((n_spikes,), "f8")
            layout[:] = h5py.VirtualSource(str(other), name, (n_spikes,))
            file.create_virtual_dataset(name, layout)
    with pytest.raises(UserError, match=r"a\.nwb: .* link to data outside the file"):
        read(path)


def test_raw_traces_are_never_touched(tmp_path):
    path = write_nwb(tmp_path / "a.nwb")
    with h5py.File(path, "a") as file:
        file["acquisition/raw"] = h5py.ExternalLink("absent.h5", "/")
        file["processing/lfp"] = h5py.ExternalLink("absent.h5", "/")
        file.create_dataset("processing/x/data", (10**12,), "f8", chunks=(1000,))
    assert len(read(path).neurons) == 3


def test_a_size_that_the_file_cannot_hold_is_refused_at_once(tmp_path):
    path = write_nwb(tmp_path / "a.nwb")
    with h5py.File(path, "a") as file:
        del file["units/spike_times"]
        file.create_dataset("units/spike_times", (10**9,), "f8", chunks=(1000,))
    with pytest.raises(UserError, match="over 200 times its size"):
        read(path)


def with_datasets(path, datasets):
    """Replace parts of the file. None removes one."""
    with h5py.File(path, "a") as file:
        for name, values in datasets.items():
            file.pop(name, None)
            if values is not None:
                file[name] = values
    return path


ELECTRODES = "general/extracellular_ephys/electrodes"
DESCRIBED = [b'{"brain_regions": "ALM", "x": 1}', b"brain_region: M2; hemisphere: left", b"V1"]


@pytest.mark.parametrize(
    ("datasets", "areas"),
    [
        ({"units/max_electrode": [0, 1, 1]}, ["CA1", "DG", "DG"]),
        ({"units/peak_channel_id": [8, 7, 8], f"{ELECTRODES}/id": [7, 8, 9]}, ["DG", "CA1", "DG"]),
        ({"units/electrodes_index": None, "units/electrodes": [0, 0, 1]}, ["CA1", "CA1", "DG"]),
        (
            {"units/electrodes_index": None, "units/electrodes": [[0, 0], [1, 1], [1, 0]]},
            ["CA1", "DG", ""],
        ),
        ({"units/location": [0.5, 1.5, 2.5]}, ["DG", "CA1", "thalamus"]),
        ({f"{ELECTRODES}/location": DESCRIBED}, ["M2", "ALM", "V1"]),
    ],
)
def test_the_ways_in_which_labs_give_areas(tmp_path, datasets, areas):
    path = with_datasets(write_nwb(tmp_path / "a.nwb"), datasets)
    assert read(path).neurons["area"].tolist() == areas


def test_numbered_phy_labels(tmp_path):
    datasets = {"units/quality": None, "units/phy_annotations": [2, 1, 0]}
    neurons = read(with_datasets(write_nwb(tmp_path / "a.nwb"), datasets)).neurons
    assert neurons["quality"].tolist() == ["good", "mua", "noise"]


def test_stimulus_tables_that_share_a_tag_keep_their_own_names(tmp_path):
    path = write_nwb(tmp_path / "a.nwb")
    for name, start in (("gabors", 0.0), ("flashes", 50.0)):
        columns = {"start_time": [start], "stop_time": [start + 9], "tags": [b"stimulus"]}
        with_datasets(path, {f"intervals/{name}/{key}": value for key, value in columns.items()})
    assert read(path).timeline.epoch("flashes")[""].tolist() == [[50, 59]]


def test_a_few_stray_spikes_do_not_discredit_the_intervals(tmp_path):
    end = float(TRAINS[0][-2])
    recording = read(write_nwb(tmp_path / "a.nwb", observed=([0, end], [0, 100.0], [0, 100.0])))
    assert recording.timeline.windows(["", "", ""])[0].tolist() == [[0, end]]


def test_coarse_float32_times_and_an_empty_unit_are_noted(tmp_path):
    ends = [len(TRAINS[0]), len(TRAINS[0]), len(TRAINS[0]) + len(TRAINS[1])]
    times = (np.concatenate(TRAINS[:2]) + 20_000).astype(np.float32)
    datasets = {"units/spike_times": times, "units/spike_times_index": ends}
    notes = " ".join(read(with_datasets(write_nwb(tmp_path / "a.nwb"), datasets)).notes)
    assert "only exact to 1.95 ms" in notes
    assert "Kept 1 neuron without any spikes" in notes
