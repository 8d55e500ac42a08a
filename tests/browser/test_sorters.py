"""Folders that other tools wrote, chosen on the Data page."""

import shutil

from playwright.sync_api import expect

from tests.readers.test_real_writers import ARCHIVE


def choose_folder(app, folder):
    app.open("/data")
    with app.page.expect_file_chooser() as chooser:
        app.button("Choose a folder").click()
    chooser.value.set_files(folder)


def test_the_preview_says_whose_curation_removes_how_many(app, tmp_path):
    shutil.unpack_archive(ARCHIVE, tmp_path / "written")
    choose_folder(app, tmp_path / "written" / "alf")
    expect(app.fact("Trials")).to_have_text("4")
    expect(app.page.locator(".summary")).to_contain_text("newest revision, #2024-05-06#")
    app.button("Discard").click()

    choose_folder(app, tmp_path / "written" / "analyzer")
    expect(app.field("Format")).to_have_value("SpikeInterface")
    expect(app.fact("Labelled noise")).to_have_text("1")
    expect(app.page.locator(".summary")).to_contain_text("removes 1 of 3 clusters")
    assert len(app.traces()[0]["x"]) > 10
    app.button("Discard").click()

    choose_folder(app, tmp_path / "written" / "sorting.zarr")
    expect(app.page.get_by_role("alert")).to_contain_text("sorting.zarr: it is a Zarr store")
