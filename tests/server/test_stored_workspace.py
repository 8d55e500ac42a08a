"""Every later version must open what is in `stored/`, which is simulated. Never rewrite it."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from dashboard.errors import UserError
from dashboard.ui.backend import Backend
from dashboard.workspace.editing import Edit
from dashboard.workspace.workspace import Workspace
from tests.support import store

VERSION_1 = Path(__file__).parent / "stored" / "version-1"


@pytest.fixture
def old_home(home):
    return shutil.copytree(VERSION_1 / "workspace", home)


def shown(workspace, dataset_id):
    """The table that the pages draw from."""
    backend, query = Backend(workspace), f"data={dataset_id}&estimator=isi"
    for fitting in backend.results(query).pending:
        fitting.run(workspace.cache, None)
    return backend.results(query).table.sort_values("unit")


@pytest.mark.parametrize("source", ["workspace", "bundle"])
def test_spikes_open_with_their_labels_trials_and_verdicts(old_home, source):
    workspace = Workspace(old_home)
    dataset = workspace.datasets.get("simulated-spikes")
    if source == "bundle":
        dataset = store(workspace, VERSION_1 / "simulated.tauscope", None)
    assert dataset.title == "Rig 2 (simulated)"
    assert dataset.spikes.train(0)[:2].tolist() == [0.984, 1.8173]
    assert dataset.timeline.trials["stimulus_on_s"].tolist() == [21, 26, 31, 36]
    assert {"sleep", "wake"} <= set(dataset.timeline.epoch_names)
    table = shown(workspace, dataset.id)
    assert table["n_spikes"].tolist() == [149, 149, 159]
    assert table["region"].tolist()[1:] == ["OFC", "ACC"]
    assert table["verdict"].tolist() == ["accept", "", "reject"]
    assert table["verdict_note"].iloc[2] == "drifts, 20 µV"


def test_fits_and_views_open_and_verdicts_outlast_an_edit(old_home):
    workspace = Workspace(old_home)
    workspace.datasets.edit("simulated-fits", Edit(name="Renamed"))
    table = shown(workspace, "simulated-fits")
    assert table["tau_ms"].dropna().tolist() == [64.2, 88.0, 171.5, 305.9, 262.4]
    assert table["verdict"].tolist() == ["", "unsure", "", "", "", ""]
    assert workspace.records.views() == {"Strict": "/hierarchy?data=simulated-fits&min_r2=0.8"}


def test_a_newer_workspace_is_refused_untouched(old_home):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in old_home.rglob("*")}

    (old_home / "workspace.json").write_text(json.dumps({"version": 99}))
    before = contents()
    with pytest.raises(UserError, match="newer Tauscope"):
        Workspace(old_home)
    assert contents() == before


def test_newer_records_are_refused_untouched(old_home):
    path = old_home / "records" / "records.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(UserError, match="newer Tauscope"):
        Workspace(old_home).records.save_view("A view", "/")
    assert path.read_bytes() == before
