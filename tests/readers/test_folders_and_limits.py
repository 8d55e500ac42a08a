import gzip
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from dashboard.errors import UserError
from dashboard.readers import limits
from dashboard.readers.files import safe_relative_path
from tests.support import read, trains_of

SPIKES = "unit,time_s\n1,0.5\n2,0.75\n"


def packed(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_each_folder_is_a_session_with_its_own_side_tables(tmp_path):
    members = {
        "study/day 2/spikes.csv": SPIKES,
        "study/day 2/units.csv": "unit,area\n1,V1\n2,V2\n",
        "study/day 10/spikes.csv": SPIKES,
        "study/day 10/fits.csv": "tau_ms\n5\n",
        "study/README.txt": "Two days.",
        "__MACOSX/study/day 2/._spikes.csv": "\0\5",
    }
    recording = read(packed(tmp_path / "study.zip", members))
    assert list(trains_of(recording)) == ["day 2/1", "day 2/2", "day 10/1", "day 10/2"]
    assert recording.neurons["area"].tolist() == ["V1", "V2", "", ""]
    assert "Not used: study/day 10/fits.csv, study/README.txt." in recording.notes


def test_among_files_of_one_neuron_an_empty_one_is_silent_and_a_bad_one_is_an_error(tmp_path):
    folder = tmp_path / "cells"
    folder.mkdir()
    (folder / "a.txt").write_text("0.5\n0.6\n")
    (folder / "b.txt").write_text("")
    assert trains_of(read(folder)) == {"a": [0.5, 0.6], "b": []}
    (folder / "c.txt").write_text("0.5\n0.6\noops\n")
    with pytest.raises(UserError, match=r"c\.txt, line 3"):
        read(folder)


@pytest.mark.parametrize(
    "name", ["../out.csv", "/tmp/out.csv", "a/../../out.csv", "..\\out.csv", "C:/out.csv"]
)
def test_an_archive_cannot_write_outside_its_folder(tmp_path, name):
    with pytest.raises(UserError, match=r"bad\.zip: the path .* leads outside"):
        read(packed(tmp_path / "bad.zip", {"spikes.csv": SPIKES, name: SPIKES}))


@given(st.text(st.sampled_from("./\\a: \0é"), max_size=12))
def test_any_name_is_refused_or_stays_inside(tmp_path_factory, name):
    folder = tmp_path_factory.getbasetemp()
    try:
        path = folder / safe_relative_path(name, "upload")
    except UserError:
        return
    assert folder in path.resolve().parents


def test_a_link_in_an_archive_is_not_followed(tmp_path):
    (tmp_path / "private.csv").write_text(SPIKES)
    link = zipfile.ZipInfo("spikes.csv")
    link.external_attr = 0o120777 << 16
    with pytest.raises(UserError, match="nothing in it is spikes"):
        read(packed(tmp_path / "link.zip", {link: str(tmp_path / "private.csv")}))


@pytest.mark.parametrize("name", ["a.zip", "a.csv.gz", "a.npz", "a.mat"])
def test_a_file_that_unpacks_beyond_reason_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "EXPANSION_ALLOWANCE_BYTES", 10**6)
    path, text, zeros = tmp_path / name, "unit,time_s\n" + "1,1\n" * 10**6, np.zeros(10**6)
    {
        "a.zip": lambda: packed(path, {"spikes.csv": text}),
        "a.csv.gz": lambda: path.write_bytes(gzip.compress(text.encode())),
        "a.npz": lambda: np.savez_compressed(path, zeros),
        "a.mat": lambda: scipy.io.savemat(path, {"a": zeros}, do_compression=True),
    }[name]()
    with pytest.raises(UserError, match="over 200 times its size"):
        read(path)


def test_nesting_and_counts_have_limits(tmp_path, monkeypatch):
    inner = packed(tmp_path / "1.zip", {"spikes.csv": SPIKES})
    twice = packed(tmp_path / "2.zip", {"1.zip": inner.read_bytes()})
    assert len(read(twice).neurons) == 2
    with pytest.raises(UserError, match="archive within an archive"):
        read(packed(tmp_path / "3.zip", {"2.zip": twice.read_bytes()}))
    with pytest.raises(UserError, match="nested over 12 deep"):
        read(packed(tmp_path / "deep.zip", {"a/" * 13 + "spikes.csv": SPIKES}))
    monkeypatch.setattr(limits, "MOST_NEURONS", 1)
    with pytest.raises(UserError, match="over 1 neurons, the limit"):
        read(inner)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "pickle.npy"])
def test_nothing_is_unpickled(tmp_path, name):
    trap = np.array([Trap(tmp_path / "sprung")], dtype=object)
    if name == "pickle.npy":
        (tmp_path / name).write_bytes(pickle.dumps(trap))
    else:
        (np.save if name.endswith("npy") else np.savez)(tmp_path / name, trap)
    with pytest.raises(UserError, match="pickled Python objects"):
        read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    "content", [b"", b"NEX1" + np.random.default_rng(0).bytes(2000)], ids=["empty", "noise"]
)
@pytest.mark.parametrize(
    "suffix", ["nwb", "mat", "npy", "npz", "xlsx", "parquet", "nex", "zip", "pdf"]
)
def test_a_damaged_file_of_any_format_gets_a_message_that_names_it(tmp_path, suffix, content):
    (tmp_path / f"broken.{suffix}").write_bytes(content)
    with pytest.raises(UserError, match=rf"^broken\.{suffix}: ") as refusal:
        read(tmp_path / f"broken.{suffix}")
    assert str(tmp_path) not in str(refusal.value)
