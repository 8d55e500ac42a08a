import pandas as pd
import pytest

from dashboard.errors import UserError
from dashboard.estimators.isi import ISI, IsiSettings
from dashboard.jobs.computations.fitting import Fitting
from dashboard.workspace import dataset as dataset_module
from dashboard.workspace.editing import Edit, Relabelling
from tests.support import store, write_spikes


@pytest.fixture
def dataset(workspace, tmp_path):
    return store(workspace, write_spikes(tmp_path / "spikes.csv", area="CA1"))


def fits(workspace, epoch=None):
    return Fitting(workspace.datasets.get("mine"), ISI, IsiSettings(), epoch).run(
        workspace.cache, None
    )


def test_labels_and_regions_change_without_a_refit(workspace, dataset):
    edit = Edit(name="Day 2", labels=[Relabelling([2, 3], "area", "V1")], regions={"V1": "Visual"})
    edited = workspace.datasets.edit("mine", edit)
    assert (edited.id, edited.title, edited.manifest.digest) == (
        "mine",
        "Day 2",
        dataset.manifest.digest,
    )
    assert fits(workspace)["region"].tolist() == ["Hippocampus"] * 2 + ["Visual"] * 2
    workspace.datasets.edit("mine", Edit(regions={"V1": ""}))
    assert fits(workspace)["region"][3] == "V1"


def test_observed_time_and_epochs_choose_the_spikes_that_are_fitted(workspace, dataset, tmp_path):
    (tmp_path / "observed.csv").write_text("start_s,stop_s\n0,200\n")
    (tmp_path / "epochs.csv").write_text("name,start_s,stop_s\nlate,100,300\n")
    tables = {kind: tmp_path / f"{kind}.csv" for kind in ("observed", "epochs")}
    workspace.datasets.edit("mine", Edit(side_tables=tables))

    rows = pd.read_csv(tmp_path / "spikes.csv")
    rows[rows["time_s"].between(100, 200)].to_csv(tmp_path / "cut.csv", index=False)
    cut = Fitting(store(workspace, tmp_path / "cut.csv", "cut"), ISI, IsiSettings()).run(
        workspace.cache, None
    )
    late = fits(workspace, "late")
    pd.testing.assert_frame_equal(late[["tau_ms", "n_spikes"]], cut[["tau_ms", "n_spikes"]])
    assert (late["rate_hz"] == late["n_spikes"] / 100).all()
    assert set(fits(workspace, "absent")["failure"]) == {"no spikes in the time analysed"}


@pytest.mark.parametrize("fault", ["bad table", "full disk"])
def test_a_failed_edit_changes_nothing(workspace, dataset, tmp_path, monkeypatch, fault):
    (tmp_path / "units.csv").write_text(
        "unit,area\n99,V1\n" if fault == "bad table" else "unit,area\n1,V1\n"
    )
    before = fits(workspace)

    def fail(path):
        raise OSError("full")

    monkeypatch.setattr(dataset_module, "replacing", fail)
    with pytest.raises(UserError if fault == "bad table" else OSError):
        workspace.datasets.edit(
            "mine", Edit(name="New", side_tables={"units": tmp_path / "units.csv"})
        )
    reopened = dataset_module.open_dataset(dataset.folder)
    assert reopened == dataset
    assert reopened.neurons["area"].tolist() == before["area"].tolist()
