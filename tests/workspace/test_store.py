import json
import os
import shutil

import pytest

from dashboard.errors import UserError
from dashboard.workspace.workspace import Workspace
from tests.support import store, write_spikes


@pytest.fixture
def spikes(tmp_path):
    return write_spikes(tmp_path / "spikes.csv")


@pytest.mark.parametrize(
    ("name", "expected"),
    [("Région 2", "region-2"), ("../../x", "x"), ("demo", "demo-2"), ("猫", "dataset")],
)
def test_a_name_never_becomes_a_path(workspace, spikes, name, expected):
    dataset = store(workspace, spikes, name)
    assert (dataset.id, dataset.title) == (expected, name)
    assert dataset.folder.parent == workspace.home / "datasets"


def test_a_second_import_keeps_the_first(workspace, spikes):
    assert [store(workspace, spikes).id for _ in range(2)] == ["mine", "mine-2"]
    workspace.datasets.delete("mine")
    assert workspace.datasets.ids() == ["demo", "mine-2"]


def test_only_stored_datasets_can_be_opened_or_deleted(workspace):
    with pytest.raises(UserError, match="no dataset"):
        workspace.datasets.get("../scratch")
    workspace.datasets.delete("../scratch")
    assert (workspace.home / "scratch").is_dir()


def test_a_failed_import_leaves_nothing(workspace, tmp_path):
    (tmp_path / "bad.csv").write_text("unit,time_s\n1,2\n1,x\n")
    with pytest.raises(UserError):
        store(workspace, tmp_path / "bad.csv")
    assert not [*(workspace.home / "scratch").iterdir(), *(workspace.home / "datasets").iterdir()]


def test_sweeping_spares_work_in_progress(workspace):
    abandoned = workspace.home / "scratch" / "abandoned"
    abandoned.mkdir()
    with workspace.scratch.folder() as busy:
        workspace.sweep()
        assert busy.is_dir()
    assert not abandoned.exists()


def test_newer_formats_are_refused(workspace, spikes):
    manifest = store(workspace, spikes).folder / "dataset.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 99}))
    with pytest.raises(UserError, match="newer Tauscope"):
        workspace.datasets.get("mine")
    (workspace.home / "workspace.json").write_text('{"version": 99}')
    with pytest.raises(UserError, match="newer Tauscope"):
        Workspace(workspace.home)


def test_a_damaged_dataset_spares_the_others(workspace, spikes):
    (store(workspace, spikes).folder / "dataset.json").write_text("{")
    assert [dataset.id for dataset in workspace.datasets.readable()] == ["demo"]
    with pytest.raises(UserError, match="'mine' is damaged"):
        workspace.datasets.get("mine")


def test_the_demo_comes_back(workspace):
    shutil.rmtree(workspace.datasets.get("demo").folder)
    assert workspace.datasets.get("demo").title == "demo (simulated)"


@pytest.mark.skipif(os.name == "nt", reason="Windows has no mode bits")
def test_the_workspace_is_private(workspace):
    folders = [workspace.home, *(path for path in workspace.home.iterdir() if path.is_dir())]
    assert {folder.stat().st_mode & 0o077 for folder in folders} == {0}
