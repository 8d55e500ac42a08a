"""Redraw the pictures in docs/images, from the simulated demo and a simulated experiment."""

import tempfile
from pathlib import Path

from playwright.sync_api import Page, expect

from benchmarks.chromium import PROJECTOR, chromium
from benchmarks.processes import serving
from benchmarks.studies import MICE, write_mice

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
_VIEWS = {
    "hierarchy": "/hierarchy",
    "neurons": "/neurons",
}
_PATIENCE_MS = 300_000


def _save(page: Page, name: str) -> None:
    page.wait_for_selector(".js-plotly-plot .trace", state="attached", timeout=_PATIENCE_MS)
    page.wait_for_timeout(3000)
    page.screenshot(path=_IMAGES / f"{name}.png")


def give_genotypes(page: Page) -> None:
    """In the editor of the dataset that `write_mice` gives."""
    page.get_by_label("New label").fill("genotype")
    page.get_by_role("button", name="Add column").click()
    for label, values in (("genotype", MICE.values()), ("subject", MICE)):
        cells = page.locator(f"#edit-labels .ag-row [col-id='{label}']")
        expect(cells).to_have_count(len(MICE))
        cells.first.click()
        for value in values:
            page.keyboard.type(value, delay=30)
            page.keyboard.press("Enter")
        expect(cells).to_have_text(list(values))


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as home,
        serving(Path(home)) as server,
        chromium() as browser,
    ):
        _IMAGES.mkdir(exist_ok=True)
        page = browser.new_page(viewport=PROJECTOR)
        for name, address in _VIEWS.items():
            page.goto(server.url + address)
            _save(page, name)
        page.keyboard.type("aaua", delay=300)
        _save(page, "neurons")

        page.goto(f"{server.url}/data")
        page.wait_for_selector(".dropzone")
        page.set_input_files("#upload-files", write_mice(Path(home)))
        _save(page, "import")
        page.get_by_label("Name", exact=True).fill("Knockouts")
        page.get_by_role("button", name="Add dataset").click()
        page.wait_for_url("**/hierarchy*")
        page.goto(f"{server.url}/data?data=knockouts&edit=knockouts")
        give_genotypes(page)
        page.screenshot(path=_IMAGES / "labels.png")
        page.get_by_role("button", name="Save", exact=True).click()
        page.locator(".dataset", has_text="Knockouts").wait_for()
        page.goto(f"{server.url}/compare?data=knockouts")
        _save(page, "compare")
        page.goto(f"{server.url}/robustness?data=knockouts&tab=compare&group=genotype")
        _save(page, "estimators")

        page.emulate_media(color_scheme="dark")
        page.goto(f"{server.url}/hierarchy?figure=overview-tau_ms")
        page.get_by_role("button", name="Views").click()
        page.get_by_label("Name of this view").fill("Frontal areas remember longest")
        page.get_by_role("button", name="Save view").click()
        page.get_by_role("link", name="Present", exact=True).click()
        page.wait_for_selector(".presenting")
        _save(page, "presenting")


if __name__ == "__main__":
    main()
