"""Objects that the real packages made give the fits of the command on their files."""

from datetime import UTC, datetime
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import tauscope
from tests.conftest import unavailable
from tests.library.conftest import AREAS, assert_same_fits

pytestmark = pytest.mark.slow

OBSERVED = [[0.0, 120.0], [150.0, 300.0]]


def package(name):
    try:
        return import_module(name)
    except ModuleNotFoundError:
        unavailable(f"{name} is not installed")


def test_a_ts_group_with_its_metadata_and_support(trains, tmp_path, command):
    nap = package("pynapple")
    labels = pd.DataFrame({"location": AREAS, "depth": np.arange(12) * 20.5}, np.arange(12) + 5)
    group = nap.TsGroup(
        {n + 5: nap.Ts(own) for n, own in enumerate(trains)},
        time_support=nap.IntervalSet(np.array(OBSERVED)),
        metadata=labels,
    )
    group.save(tmp_path / "group.npz")
    labels.to_csv(tmp_path / "labels.csv", index_label="unit")
    theirs = command("fit", tmp_path / "group.npz", "--units", tmp_path / "labels.csv")
    assert_same_fits(ours := tauscope.fit(group), theirs)
    assert ours["rate_hz"].tolist() == pytest.approx(group.rates.tolist())
    late = nap.IntervalSet(200, 300)
    assert_same_fits(
        tauscope.fit(group, epochs={"late": late}, epoch="late"), tauscope.fit(group.restrict(late))
    )
    named = nap.IntervalSet(200, 300, metadata={"label": ["late"]})
    assert tauscope.read(group, epochs=named).epochs["name"].tolist() == ["late"]
    assert len(tauscope.fit(group[5])) == 1
    assert tauscope.fit([group[[5, 6]], group[[7]]])["dataset"].nunique() == 2


@pytest.mark.parametrize("n_segments", [1, 2])
def test_a_sorting_with_its_properties(trains, tmp_path, command, n_segments):
    si = package("spikeinterface.core")
    samples = {f"u{n}": (own * 30_000).astype(np.int64) for n, own in enumerate(trains)}
    sorting = si.NumpySorting.from_unit_dict([samples] * n_segments, 30_000.0)
    sorting.set_property("brain_area", AREAS)
    sorting.set_property("quality", ["good", "mua", "noise"] * 4)
    sorting.set_property("position", np.zeros((12, 2)))
    sorting.save(folder=tmp_path / "sorting")
    assert_same_fits(ours := tauscope.fit(sorting), command("fit", tmp_path / "sorting"))
    assert ours["reason"][2] == "labelled noise"
    assert ours["area"].tolist() == AREAS


def test_an_analyzer_with_its_quality_metrics(trains, tmp_path, command):
    si = package("spikeinterface.core")
    package("spikeinterface.metrics")
    samples = {n: (own[own < 299] * 10_000).astype(np.int64) for n, own in enumerate(trains[:3])}
    sorting = si.NumpySorting.from_unit_dict(samples, 10_000.0)
    recording = si.generate_recording(2, 10_000.0, [300.0])
    analyzer = si.create_sorting_analyzer(
        sorting,
        recording,
        format="binary_folder",
        folder=tmp_path / "analyzer",
        sparse=False,
        main_channel_indices=np.zeros(3, dtype=int),
    )
    analyzer.compute("quality_metrics", metric_names=["presence_ratio"])
    assert_same_fits(ours := tauscope.fit(analyzer), command("fit", tmp_path / "analyzer"))
    assert ours["presence_ratio"].tolist() == [1, 1, 1]


def test_neos_trains_segments_and_blocks(trains, long_table, tmp_path, command):
    neo, pq = package("neo"), package("quantities")
    table = long_table.drop(columns=["subject", "time_s"]).assign(time_ms=long_table.time_s * 1000)
    table.to_parquet(tmp_path / "spikes.parquet")
    (tmp_path / "observed.csv").write_text("start_s,stop_s\n0,320\n")
    theirs = command("fit", tmp_path / "spikes.parquet", "--observed", tmp_path / "observed.csv")

    def segment():
        made = neo.Segment()
        for own, area in zip(trains, AREAS, strict=True):
            made.spiketrains.append(neo.SpikeTrain(own * 1000, 320_000, "ms", brain_area=area))
        made.epochs.append(neo.Epoch([1] * pq.min, [30] * pq.s, ["sleep"]))
        return made

    (block := neo.Block()).segments.append(one := segment())
    for source in (list(one.spiketrains), one.spiketrains, one, block):
        assert_same_fits(tauscope.fit(source), theirs)
    assert one.spiketrains[0].dimensionality.string == "ms"
    assert len(tauscope.fit(one.spiketrains[0])) == 1
    block.segments.append(segment())
    recording = tauscope.read(block)
    assert recording.neurons["n_spikes"].tolist() == (2 * theirs["n_spikes"]).tolist()
    assert recording.neurons["rate_hz"].tolist() == pytest.approx(theirs["rate_hz"].tolist())
    assert recording.epochs[["start_s", "stop_s"]].to_numpy().tolist() == [[60, 90], [480, 510]]


def test_an_nwb_file_in_memory_on_disk_and_streamed(trains, tmp_path, command):
    pynwb, h5py = package("pynwb"), package("h5py")
    nwb = pynwb.NWBFile("simulated", "day 1", datetime(2026, 1, 1, tzinfo=UTC))
    nwb.subject = pynwb.file.Subject(subject_id="m1", species="Mus musculus", genotype="KO")
    device = nwb.create_device("probe")
    groups = [nwb.create_electrode_group(area, "", area, device) for area in AREAS[:2]]
    for group in groups:
        nwb.add_electrode(group=group, location=group.location)
    nwb.add_unit_column("quality", "")
    nwb.add_unit_column("amplitudes", "", index=True)
    for n, own in enumerate(trains):
        nwb.add_unit(
            spike_times=own[(own <= 120) | (own >= 150)],
            obs_intervals=OBSERVED,
            electrodes=[n % 2],
            electrode_group=groups[n % 2],
            quality="noise" if n == 3 else "good",
            amplitudes=[1.0, 2.0],
        )
    nwb.add_trial_column("correct", "")
    for start in range(0, 290, 5):
        nwb.add_trial(float(start), start + 3.0, correct=start % 10 == 0)
    nwb.add_epoch(0.0, 200.0, ["wake"])
    nwb.add_invalid_time_interval(50.0, 60.0)
    options = {"epoch": "wake", "trials_where": {"correct": True}}
    in_memory = tauscope.fit(nwb, **options)
    with pynwb.NWBHDF5IO(path := tmp_path / "day.nwb", "w") as io:
        io.write(nwb)
    theirs = command("fit", path, "--epoch", "wake", "--trials-where", "correct=true")
    assert_same_fits(in_memory, theirs, ["simulated"])
    assert in_memory[["area", "genotype"]].iloc[3].tolist() == ["ACC", "KO"]
    with path.open("rb") as stream, pynwb.NWBHDF5IO(file=h5py.File(stream)) as io:
        assert_same_fits(tauscope.fit(io.read(), **options), theirs)


@pytest.mark.parametrize("name", ["A2929-200711.nwb", "A8604-211122.nwb"])
def test_a_real_nwb_file_opened_by_pynwb_and_by_pynapple(reference, command, name):
    theirs = command("fit", path := reference / "nwb" / name)
    with package("pynwb").NWBHDF5IO(path) as io:
        assert_same_fits(tauscope.fit(io.read()), theirs)
    opened = package("pynapple").load_file(path)
    assert_same_fits(tauscope.fit(opened), theirs)
    group = tauscope.fit(opened["units"])
    assert group["tau_ms"].tolist() == pytest.approx(theirs["tau_ms"].tolist(), rel=1e-4)
    opened.close()
