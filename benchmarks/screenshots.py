"""Redraw the pictures in docs/images, from the simulated demo and the examples in data/."""

import tempfile
from pathlib import Path

from playwright.sync_api import Page

from benchmarks.chromium import PROJECTOR, chromium
from benchmarks.processes import serving
from dashboard.bundled import DATA

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
_VIEWS = {
    "hierarchy": "/hierarchy",
    "distributions": "/distributions",
    "compare": "/robustness?tab=compare",
    "neurons": "/neurons",
}
_PATIENCE_MS = 300_000


def _save(page: Page, name: str) -> None:
    page.wait_for_selector(".js-plotly-plot .trace", state="attached", timeout=_PATIENCE_MS)
    page.wait_for_timeout(3000)
    page.screenshot(path=_IMAGES / f"{name}.png")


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
        kinds = ("spikes", "units", "trials")
        page.set_input_files(
            "#upload-files", [DATA / "examples" / f"simulated-{k}.csv" for k in kinds]
        )
        _save(page, "import")

        page.emulate_media(color_scheme="dark")
        page.goto(f"{server.url}/hierarchy?overlay=neurons")
        page.get_by_role("button", name="Views").click()
        page.get_by_label("Name of this view").fill("Frontal areas remember longest")
        page.get_by_role("button", name="Save view").click()
        page.get_by_role("link", name="Present", exact=True).click()
        page.wait_for_selector(".presenting")
        _save(page, "presenting")


if __name__ == "__main__":
    main()
