"""axe-core finds nothing serious on any page, light or dark."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from dashboard.ui.application import PAGES
from tests.commands import run_command
from tests.support import write_spikes

# A small dataset, so that the slow analyses end at once. Every tab is made of the same parts.
VIEWS = [
    *(f"{page.path}?data=axe" for page in PAGES if page.path != "/planner"),
    "/planner?plan_minutes=0.2",
    "/neurons?data=axe&panel=gallery",
    "/neurons?data=axe&panel=scatter",
    "/data?edit=axe",
    "/hierarchy?tab=tests",
    "/hierarchy?data=axe&present=0",
    "/hierarchy?data=axe&set.bin_ms=90",
]
DRAWN = ".finding, .dataset, .tile, .trace, .ag-row, .notice"


@pytest.fixture(scope="module")
def spikes(server, tmp_path_factory):
    path = write_spikes(tmp_path_factory.mktemp("axe") / "axe.csv", 6)
    run_command(server.log.parent, "import", path)
    return path


def serious(page):
    page.locator("main details, aside details").evaluate_all("all => all.map(d => d.open = true)")
    found = set()
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        page.wait_for_timeout(500)
        found |= {
            f"{page.url}, {scheme}: {rule['id']}: {node['html'][:200]} {node['failureSummary']}"
            for rule in Axe()
            .run(page, options={"resultTypes": ["violations"]})
            .response["violations"]
            if rule["impact"] in ("serious", "critical")
            for node in rule["nodes"]
        }
    return sorted(found)


@pytest.mark.parametrize("address", VIEWS)
def test_a_page(app, spikes, address):
    app.open(address)
    expect(app.page.locator("main").locator(DRAWN).first).to_be_attached()
    found = serious(app.page)
    assert not found, "\n".join(found)


def test_the_preview_the_menus_and_the_manual(app, spikes):
    app.upload(spikes)
    expect(app.button("Add dataset")).to_be_enabled()
    found = serious(app.page)
    app.button("Discard").click()
    for menu in (
        app.button("Views"),
        app.button("Export"),
        app.page.locator("#navigation summary"),
    ):
        menu.click()
        found += serious(app.page)
    app.page.goto(f"{app.server.url}/manual/deployment.md")
    found += serious(app.page)
    assert not found, "\n".join(found)
