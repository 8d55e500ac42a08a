"""Have other tools' own writers save the same simulated spikes, into simulated.zip.

Run it in an environment of its own:

    pip install neuroconv spikeinterface pynapple ONE-api
    python tests/readers/written/make.py

versions.json in the zip says which versions wrote it, and truth.json what they were given.
"""

import json
import tempfile
import zipfile
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pynapple as nap
import spikeinterface.core as si
from neuroconv.datainterfaces import PhySortingInterface
from neuroconv.tools.spikeinterface import add_sorting_analyzer_to_nwbfile
from one.alf.io import save_object_npy
from pynwb import NWBHDF5IO, NWBFile
from spikeinterface.exporters import export_to_phy
from spikeinterface.extractors.mdaextractors import MdaSortingExtractor

RATE_HZ, DURATION_S = 20_000, 20
IDS = [4, 9, 17]
CHANNELS = [0, 2, 3]
CHANNEL_AREAS = ["CA1", "CA1", "DG", "VISp"]
CHANNEL_ATLAS_IDS = [382, 382, 726, 385]
CURATOR, KILOSORT = ["noise", "good", "mua"], ["good", "mua", "good"]
TOOLS = ("neuroconv", "spikeinterface", "pynapple", "ONE-api", "pynwb")

rng = np.random.default_rng(0)
SAMPLES = {
    unit: np.sort(rng.choice(np.arange(200, RATE_HZ * DURATION_S - 200, 97), 90, replace=False))
    for unit in IDS
}


def save_nwb(path, file):
    with NWBHDF5IO(path, "w") as io:
        io.write(file, cache_spec=False)


def recording_of_the_spikes():
    traces = rng.normal(0, 1, (RATE_HZ * DURATION_S, len(CHANNEL_AREAS))).astype("float32")
    for unit, channel in zip(IDS, CHANNELS, strict=True):
        traces[SAMPLES[unit], channel] -= 100
    recording = si.NumpyRecording([traces], RATE_HZ)
    recording.set_dummy_probe_from_locations(np.array([[0, 20.0 * n] for n in range(4)]))
    recording.set_channel_gains(1.0)
    recording.set_channel_offsets(0.0)
    recording.set_property("brain_area", CHANNEL_AREAS)
    return recording


def with_spikeinterface(out):
    sorting = si.NumpySorting.from_unit_dict(SAMPLES, RATE_HZ)
    sorting.set_property("quality", CURATOR)
    sorting.set_property("KSLabel", KILOSORT)
    sorting.save(folder=out / "sorting")
    sorting.save(folder=out / "sorting.zarr", format="zarr")
    si.NpzSortingExtractor.write_sorting(sorting, out / "sorting.npz")
    si.NumpySorting.from_unit_dict([SAMPLES, SAMPLES], RATE_HZ).save(folder=out / "two_segments")
    MdaSortingExtractor.write_sorting(sorting, out / "firings.mda")

    recording = recording_of_the_spikes()
    analyzer = si.create_sorting_analyzer(sorting, recording, sparse=False)
    analyzer.compute({"random_spikes": {}, "templates": {}, "noise_levels": {}})
    analyzer.compute("quality_metrics", metric_names=["snr", "num_spikes"])
    analyzer.save_as(format="binary_folder", folder=out / "analyzer")
    export_to_phy(
        analyzer,
        out / "phy",
        compute_pc_features=False,
        compute_amplitudes=False,
        copy_binary=False,
    )
    file = NWBFile("simulated", "simulated", datetime(2020, 1, 1, tzinfo=UTC))
    add_sorting_analyzer_to_nwbfile(analyzer, file, recording=recording)
    for name in list(file.acquisition):
        file.acquisition.pop(name)  # The raw traces.
    save_nwb(out / "analyzer.nwb", file)


def spikes_in_order():
    samples = np.concatenate(list(SAMPLES.values()))
    order = np.argsort(samples, kind="stable")
    return samples[order], np.repeat(np.arange(len(IDS)), [*map(len, SAMPLES.values())])[order]


def with_neuroconv(out):
    samples, rows = spikes_in_order()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "spike_times.npy", samples)
        np.save(folder / "spike_clusters.npy", np.array(IDS)[rows])
        (folder / "params.py").write_text(f"sample_rate = {RATE_HZ}.0\n")
        lines = zip(["cluster_id", *IDS], ["KSLabel", *KILOSORT], ["group", *CURATOR], strict=True)
        (folder / "cluster_info.tsv").write_text("".join("{}\t{}\t{}\n".format(*x) for x in lines))
        interface = PhySortingInterface(folder)
        metadata = interface.get_metadata()
        metadata["NWBFile"]["session_start_time"] = datetime(2020, 1, 1, tzinfo=UTC)
        metadata["NWBFile"].pop("source_script_file_name", None)
        metadata["NWBFile"].pop("source_script", None)
        save_nwb(out / "phy.nwb", interface.create_nwbfile(metadata))


def with_pynapple(out):
    trains = {unit: nap.Ts(samples / RATE_HZ) for unit, samples in SAMPLES.items()}
    group = nap.TsGroup(trains, time_support=nap.IntervalSet(0, 2 * DURATION_S))
    group.set_info(location=[CHANNEL_AREAS[channel] for channel in CHANNELS])
    group.save(out / "group.npz")


def with_one(out):
    samples, rows = spikes_in_order()
    probe = out / "alf" / "probe00"
    (revision := probe / "#2024-05-06#").mkdir(parents=True)
    save_object_npy(probe, {"times": samples / RATE_HZ + 1, "clusters": rows}, "spikes")
    for part, own in enumerate(np.array_split(np.arange(len(rows)), 2), 1):
        spikes = {"times": samples[own] / RATE_HZ, "clusters": rows[own]}
        save_object_npy(revision, spikes, "spikes", parts=f"part{part:02}")
    save_object_npy(revision, {"channels": np.array(CHANNELS)}, "clusters")
    places = {"brainLocationIds_ccf_2017": np.array(CHANNEL_ATLAS_IDS)}
    save_object_npy(probe, places, "channels")
    starts = np.arange(0.0, DURATION_S, 5)
    trials = {"intervals": np.c_[starts, starts + 3], "stimOn_times": starts + 0.5}
    save_object_npy(out / "alf", trials, "trials", namespace="ibl")
    save_object_npy(
        out / "alf", {"intervals": trials["intervals"] + 99}, "trials", None, "ibl", "bpod"
    )


def main():
    with tempfile.TemporaryDirectory() as name:
        out = Path(name)
        for write in (with_spikeinterface, with_neuroconv, with_pynapple, with_one):
            write(out)
        truth = {unit: (samples / RATE_HZ).tolist() for unit, samples in SAMPLES.items()}
        (out / "truth.json").write_text(json.dumps(truth))
        (out / "versions.json").write_text(json.dumps({tool: version(tool) for tool in TOOLS}))
        with zipfile.ZipFile(Path(__file__).with_name("simulated.zip"), "w") as archive:
            for file in sorted(out.rglob("*")):
                # Pickles hold the raw traces, and some files say where they were written.
                if file.is_file() and file.suffix not in (".pickle", ".pkl"):
                    content = file.read_bytes().replace(name.encode(), b"_" * len(name))
                    archive.writestr(
                        file.relative_to(out).as_posix(), content, zipfile.ZIP_DEFLATED
                    )


if __name__ == "__main__":
    main()
