"""Every real recording, against the counts that its makers give."""

import shutil

import numpy as np
import pandas as pd
import pytest

from dashboard.estimators.isi import ISI, IsiSettings
from dashboard.readers.reading import QuestionError
from tests.support import read

PHY = {"sampling_rate_hz": 20_000}
MATRIX = {"columns": {"time": "3", "unit": "1"}}


@pytest.mark.parametrize(
    ("name", "options", "n_neurons", "n_spikes"),
    [
        ("human-faraut", {}, 679, 1_482_341),
        ("nwb/A2929-200711.nwb", {}, 15, 98_794),
        ("nwb/A8604-211122.nwb", {}, 3, 21_354),
        ("nwb", {}, 18, 120_148),
        ("neurosuite", {}, 15, 98_794),
        ("neurosuite/A2929-200711.clu.2", {}, 15, 98_794),
        ("phy/test_recording", PHY, 33, 225_984),
        ("phy/test_rec_nogoodunits/spike_times.npy", PHY, 4, 33_427),
        ("alf", {}, 3, 47_748),
        ("cellexplorer/YMV01_170818.cell_metrics.cellinfo.mat", {}, 2, 181_848),
        ("cellexplorer/mouse5_181112B.cell_metrics.cellinfo.mat", {}, 1, 70_065),
        ("cellexplorer/d533101.cell_metrics.cellinfo.mat", {}, 1, 849),
        ("matlab/nested_cells.mat", {}, 31, 28_829),
        ("matlab/matrix_microseconds.mat", MATRIX | {"time_unit": "us"}, 2, 3_669),
        ("macaque-v1", {"time_unit": "ms"}, 41, 223_937),
        ("macaque-it-rasters", {}, 12, 30_117),
        ("neuroexplorer/CS056P07R-MEME1.nex", {}, 71, 63_393),
    ],
)
def test_counts(reference, name, options, n_neurons, n_spikes):
    neurons = read(reference / name, **options).neurons
    assert (len(neurons), neurons["n_spikes"].sum()) == (n_neurons, n_spikes)
    assert not neurons.duplicated(["session", "unit"]).any()
    assert 0.1 < neurons["rate_hz"].median() < 30


@pytest.mark.parametrize(
    ("name", "options", "flag", "likely"),
    [
        ("macaque-v1", {}, "--time-unit", {"time_unit": "ms"}),
        ("phy/test_recording", {}, "--sampling-rate", {}),
        ("matlab/matrix_microseconds.mat", MATRIX, "--time-unit", {"time_unit": "us"}),
        (
            "matlab/matrix_microseconds.mat",
            {},
            "--time-column",
            {"column.time": "column 3", "column.unit": "column 1"},
        ),
        ("v1-v2-binned", {}, "--variable", {}),
    ],
)
def test_what_a_file_does_not_say_is_asked(reference, name, options, flag, likely):
    with pytest.raises(QuestionError, match=flag) as asked:
        read(reference / name, **options)
    assert asked.value.likely == likely


def test_one_recording_gives_the_same_fits_from_nwb_neurosuite_and_a_zip(reference, tmp_path):
    archive = tmp_path / "packed.zip"
    shutil.make_archive(archive.with_suffix(""), "zip", reference, "neurosuite")
    paths = (reference / "nwb" / "A2929-200711.nwb", reference / "neurosuite", archive)
    nwb, neurosuite, zipped = (
        ISI.fit(read(path).spikes.load(), [], IsiSettings()) for path in paths
    )
    pd.testing.assert_frame_equal(zipped, neurosuite, check_exact=True)
    # The NWB file's own times are 1 us early for 1,970 spikes, which moves a few intervals a bin.
    assert nwb["latency_ms"].tolist() == neurosuite["latency_ms"].tolist()
    np.testing.assert_allclose(nwb[["tau_ms", "r2"]], neurosuite[["tau_ms", "r2"]], rtol=1e-4)


def test_labels_and_times_come_along(reference):
    nwb = read(reference / "nwb" / "A2929-200711.nwb")
    assert nwb.neurons["area"].value_counts().to_dict() == {"ca1": 8, "adn": 7}
    assert nwb.timeline.epoch("sleep")[""].tolist() == [[0, 600]]

    quality = read(reference / "phy" / "test_recording", **PHY).neurons["quality"]
    assert quality.value_counts().to_dict() == {"good": 19, "mua": 7, "noise": 6, "unsorted": 1}

    cells = read(reference / "cellexplorer").neurons
    assert cells["area"].tolist() == ["HIP", "HIP", "VISp", "VISp"]
    assert cells["species"].tolist() == ["Rat", "Mouse", "Mouse", "Mouse"]

    stimuli = read(reference / "macaque-v1", time_unit="ms").timeline.trials
    assert (len(stimuli), stimuli["stim_onset_s"][0]) == (176, 15.57)

    trials = read(reference / "macaque-it-rasters").timeline.trials
    np.testing.assert_allclose(trials["alignment_event_s"] - trials["start_s"], 0.5)
