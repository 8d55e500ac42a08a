"""Signing in, other people's jobs, the cache, and a read-only server."""

import os
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from benchmarks.chromium import PROJECTOR
from benchmarks.cohorts import store_cohort
from benchmarks.load import SLOW_SETTINGS
from benchmarks.processes import job_workers, serving, under_gunicorn
from dashboard.bundled import DATA
from dashboard.workspace.workspace import Workspace
from tests.browser.dashboard import Dashboard
from tests.support import write_spikes

TOKEN = "a-token-for-these-tests"


@pytest.fixture(scope="module")
def lab(tmp_path_factory, with_demo):
    home = with_demo(tmp_path_factory.mktemp("lab"))
    store_cohort(Workspace(home), 6000, 500)
    with under_gunicorn(home, {"TAUSCOPE_TOKEN": TOKEN, "TAUSCOPE_WORKERS": "1"}) as server:
        yield server


@pytest.fixture
def new_tab(browser, lab):
    """Each is another person's."""
    tabs = []

    def new_tab(address):
        tabs.append(tab := Dashboard(browser.new_page(viewport=PROJECTOR), lab))
        tab.open(f"{address}{'&' if '?' in address else '?'}token={TOKEN}")
        return tab

    yield new_tab
    faults = [fault for tab in tabs for fault in tab.faults()]
    for tab in tabs:
        tab.page.close()
    assert faults == []


def photograph(page, name):
    for scheme in ("dark", "light") if (folder := os.environ.get("TAUSCOPE_SCREENSHOTS")) else ():
        page.emulate_media(color_scheme=scheme)
        page.wait_for_timeout(500)
        page.screenshot(path=Path(folder, f"{name}-{scheme}.png"))


def test_the_token_is_asked_for_once_and_the_view_is_kept(browser, lab):
    with browser.new_context(viewport=PROJECTOR) as context:
        app = Dashboard(page := context.new_page(), lab)
        page.goto(f"{lab.url}/hierarchy?min_r2=0.7")
        page.get_by_label("Token").fill("wrong")
        app.button("Open").click()
        expect(page.get_by_role("alert")).to_have_text("That is not this server's token.")
        photograph(page, "token")
        page.get_by_label("Token").fill(TOKEN)
        app.button("Open").click()
        expect(app.field("R² above")).to_have_value("0.7")
        assert TOKEN not in page.url

        app.button("Export").click()
        with page.expect_download() as download:
            page.get_by_role("menuitem", name="CSV").click()
        assert download.value.path().read_text(encoding="utf-8-sig").startswith("dataset,")


def test_jobs_outlive_their_tab_and_anyone_can_follow_them(new_tab, tmp_path):
    address = f"/hierarchy?data=cohort-6000&{SLOW_SETTINGS}"
    watcher, starter = new_tab("/data"), new_tab(address)
    expect(starter.page.locator("#fit-label")).to_contain_text("Fitting cohort-6000")
    starter.page.close()
    row = watcher.page.locator("#job-list .job")
    expect(row).to_contain_text("Fitting cohort-6000")
    photograph(watcher.page, "jobs")
    row.get_by_role("button", name="Cancel").click()
    expect(row).to_contain_text("cancelled at")

    returned = new_tab(address)
    expect(returned.page.locator("#fit-label")).to_contain_text("cancelled at")
    returned.button("Resume").click()
    expect(returned.count).to_contain_text("of 6,000 neurons included", timeout=240_000)
    expect(row).to_have_count(0)

    returned.upload(write_spikes(tmp_path / "left-behind.csv"))
    expect(returned.page.locator("#import-job")).to_be_hidden()
    expect(row).to_contain_text("left-behind.csv · Read, but not added yet")
    returned.page.close()
    row.get_by_role("button", name="Open").click()
    watcher.accept("Taken over")
    expect(watcher.count).to_contain_text("of 4 neurons")


def test_a_report_still_arrives_after_a_reload(new_tab, lab):
    app = new_tab("/data")
    app.upload(DATA / "examples" / "simulated-fits.csv")
    app.accept("Fits")
    expect(app.count).to_contain_text("neurons included")
    app.go_to("Data")
    expect(app.page.locator("#job-list .job")).to_have_count(0)
    (worker,) = job_workers(lab.process.pid)
    worker.suspend()
    app.button("Export").click()
    app.page.get_by_role("menuitem", name="Report (HTML)").click()
    expect(app.page.locator("#report-job")).to_be_visible()
    app.page.reload()
    expect(app.page.locator("#report-job")).to_be_visible()
    with app.page.expect_download(timeout=120_000) as download:
        worker.resume()
    assert download.value.suggested_filename == "report.html"
    expect(app.page.locator("#job-list")).to_contain_text("A report is ready")


def test_after_the_cache_is_cleared_the_same_fits_come_back(new_tab):
    app = new_tab("/data?data=")
    size = app.page.locator("#cache-size")
    expect(size).to_have_text(re.compile(r"^(?!0 MB).* used of 5 GB"))
    before = new_tab("/hierarchy")
    expect(before.count).to_contain_text("included", timeout=120_000)
    count = before.count.inner_text()
    before.page.close()
    app.page.on("dialog", lambda dialog: dialog.accept())
    app.button("Clear the cache").click()
    expect(size).to_have_text("0 MB used of 5 GB")
    photograph(app.page, "cache")
    expect(new_tab("/hierarchy").count).to_have_text(count, timeout=120_000)


@pytest.mark.usefixtures("demo_home")
def test_a_read_only_server_fits_but_keeps_nothing(browser, home):
    with (
        serving(home, settings={"TAUSCOPE_READ_ONLY": "1"}) as server,
        browser.new_context(viewport=PROJECTOR) as context,
    ):
        app = Dashboard(page := context.new_page(), server)
        app.open("/neurons?set.smoothing_bins=25")
        expect(app.count).to_contain_text("neurons included", timeout=120_000)
        expect(page.locator("#neuron-heading")).to_contain_text("Unit")
        app.button("Reject").click()
        expect(page.locator("#message")).to_contain_text("read-only")
        app.go_to("Data")
        expect(page.get_by_text("This server is read-only", exact=True)).to_be_visible()
        expect(app.button("Choose files")).to_have_count(0)
        photograph(page, "read-only")
        assert app.faults() == []
