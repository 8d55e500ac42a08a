"""Simulated text files whose names do not say what they are."""

import shutil

import numpy as np
import pytest

from dashboard.errors import UserError
from tests.support import decaying_train, read, trains_of, write_spikes

SAMPLES = [np.unique((decaying_train(n, duration_s=60) * 10_000).astype(int)) for n in range(4)]
TRAINS = [(samples / 10_000).tolist() for samples in SAMPLES]


@pytest.fixture(params=["folder", "zip", "files"])
def read_all(request, tmp_path):
    def run(files, **options):
        folder = tmp_path / "run"
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        if request.param == "zip":
            shutil.make_archive(folder, "zip", folder)
            return read(folder.with_suffix(".zip"), **options)
        return read(*(folder.iterdir() if request.param == "files" else [folder]), **options)

    return run


def test_text_files_under_any_name_are_a_neuron_each(read_all):
    names = [f"2020.01.01 R1 a{n}" for n in range(4)]
    files = {n: "\r".join(map(str, samples)) for n, samples in zip(names, SAMPLES, strict=True)}
    others = {"raw.dat": bytes(range(256)) * 9, "README.txt": "Simulated.", "run.py": "x = 1"}
    recording = read_all(files | others, sampling_rate_hz=10_000)
    assert trains_of(recording) == dict(zip(names, TRAINS, strict=True))


@pytest.mark.parametrize(
    ("ending", "header", "end"), [("dat", "# NEST\nsender\ttime_ms\n", ""), ("gdf", "", "\t")]
)
def test_a_nest_recorders_threads_are_one_recording(read_all, ending, header, end):
    files = {f"spikes-9-2.{ending}": header, "meter-8-0.dat": "sender\ttime_ms\tV_m\n1\t1.0\t-70\n"}
    for thread in (0, 1):
        rows = sorted((s / 10, n + 1) for n in (thread, thread + 2) for s in SAMPLES[n].tolist())
        lines = (f"{sender}\t{time_ms}{end}\n" for time_ms, sender in rows)
        files[f"spikes-9-{thread}.{ending}"] = header + "".join(lines)
    found = trains_of(read_all(files))
    assert found == {str(n + 1): pytest.approx(train) for n, train in enumerate(TRAINS)}


def test_a_nest_meter_is_refused_by_name(read_all):
    files = {f"meter-8-{n}.dat": "sender\ttime_ms\tV_m\n1\t1.0\t-70\n1\t2.0\t-69\n" for n in (0, 1)}
    with pytest.raises(UserError, match="NEST recorder holds more than"):
        read_all(files)


def test_numbers_beside_a_known_format_are_not_taken_for_neurons(tmp_path):
    write_spikes(tmp_path / "a.csv", n_units=2)
    for name in ("speed.log", "sync"):
        (tmp_path / name).write_text("0.5\n0.75\n1.5\n")
    assert list(trains_of(read(tmp_path))) == ["1", "2"]
