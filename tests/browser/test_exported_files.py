"""The Data page on simulated files as labs' programs export them."""

import h5py
import numpy as np
import pandas as pd
from playwright.sync_api import expect

from tests.support import decaying_train

SAMPLES = [np.unique((decaying_train(n) * 30_000).astype(int)) for n in range(3)]
N_SPIKES = f"{sum(map(len, SAMPLES)):,}"


def give_rate(app):
    app.field("Sampling rate (Hz)").fill("30000")
    app.field("Sampling rate (Hz)").press("Enter")


def test_a_folder_of_text_without_endings_is_sent_but_not_its_raw_trace(app, tmp_path):
    for n, samples in enumerate(SAMPLES):
        np.savetxt(tmp_path / f"R1 a{n}", samples, "%d")
    (tmp_path / "raw.dat").write_bytes(bytes(range(256)) * 100)
    sent = []
    app.page.on("request", lambda request: request.method == "PUT" and sent.append(request.url))
    app.open("/data")
    with app.page.expect_file_chooser() as chooser:
        app.button("Choose a folder").click()
    chooser.value.set_files(tmp_path)
    expect(app.page.get_by_role("alert")).to_contain_text("names no time unit")
    give_rate(app)
    expect(app.fact("Spikes")).to_have_text(N_SPIKES)
    assert len(sent) == 3


def test_like_sheets_are_asked_about_and_read_either_way(app, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, samples in zip(("left", "mid", "right"), SAMPLES, strict=True):
            table = pd.DataFrame({"unit": 1, "time_s": samples / 30_000})
            table.to_excel(book, sheet_name=name, index=False)
    app.upload(tmp_path / "a.xlsx")
    expect(app.page.get_by_role("alert")).to_contain_text("several sheets")
    app.choose("Sheet", "All 3 together")
    expect(app.fact("Spikes")).to_have_text(N_SPIKES)
    expect(app.page.locator(".summary")).to_contain_text("as in 'left-1'")


def test_samples_headed_ms_are_asked_about(app, tmp_path):
    pd.DataFrame({"unit": 1, "time_ms": SAMPLES[0]}).to_csv(tmp_path / "a.csv", index=False)
    app.upload(tmp_path / "a.csv")
    expect(app.page.get_by_role("alert")).to_contain_text("Are they samples?")
    app.choose("Time unit", "milliseconds")
    expect(app.fact("Spikes")).to_have_text(f"{len(SAMPLES[0]):,}")
    app.button("Undo my corrections").click()
    app.button("Use time unit: samples").click()
    expect(app.page.get_by_role("alert")).to_contain_text("does not state the sampling rate")
    give_rate(app)
    expect(app.fact("Duration")).to_have_text("5 min")


def test_plain_hdf5_is_previewed_and_added(app, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["spikes"], file["sCount"] = np.concatenate(SAMPLES) / 30_000, list(map(len, SAMPLES))
    app.upload(tmp_path / "a.h5")
    expect(app.fact("Neurons")).to_have_text("3")
    expect(app.field("Format")).to_have_value("HDF5")
    app.accept("Plain HDF5")


def test_a_folder_in_a_format_that_is_not_read_is_refused_by_name(app, tmp_path):
    (tmp_path / "a.plx").write_bytes(b"PLEX" + bytes(100))
    app.open("/data")
    with app.page.expect_file_chooser() as chooser:
        app.button("Choose a folder").click()
    chooser.value.set_files(tmp_path)
    expect(app.page.get_by_role("alert")).to_contain_text("Plexon")
