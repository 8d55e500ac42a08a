"""How long the pages take to answer with 25,000 neurons loaded, measured in Chromium."""

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

from playwright.sync_api import Page

from benchmarks.chromium import PROJECTOR, chromium
from benchmarks.cohorts import store_cohort
from benchmarks.processes import run_command, serving
from dashboard.workspace.workspace import Workspace

_NEURONS = 25_000
_REPEATS = 15

# From the input event to the first frame after `plots` have redrawn and `selector` has changed.
_ARM = """([event, selector, plots]) => {
  const changed = (node) => new Promise((resolve) => new MutationObserver(resolve)
    .observe(node, { childList: true, characterData: true, subtree: true }));
  const redrawn = (plot) => new Promise((resolve) => plot.once("plotly_afterplot", resolve));
  const began = new Promise((resolve) => document.addEventListener(
    event, () => resolve(performance.now()), { once: true, capture: true }));
  const waits = [...document.querySelectorAll(`${plots} .js-plotly-plot`)].map(redrawn);
  window.elapsed = Promise.all([began, changed(document.querySelector(selector)), ...waits])
    .then(([start]) => new Promise((resolve) =>
      requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - start)))));
}"""


def measure(page: Page, name: str, watched: list[object], act: Callable[[int], None]) -> None:
    times_ms = []
    for repeat in range(_REPEATS):
        page.wait_for_timeout(600)
        page.evaluate(_ARM, watched)
        act(repeat)
        times_ms.append(page.evaluate("window.elapsed"))
    print(f"{name:34} median {statistics.median(times_ms):4.0f} ms, worst {max(times_ms):4.0f} ms")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        cohort = store_cohort(Workspace(home), _NEURONS, spikes_each=3000)
        run_command(home, "fit", cohort.id, "-o", home / "fits.csv")
        with serving(home) as server, chromium() as browser:
            page = browser.new_page(viewport=PROJECTOR)
            threshold = page.get_by_label("R² above", exact=True)
            for index, path in enumerate(("hierarchy", "distributions", "neurons")):
                page.goto(f"{server.url}/{path}?data={cohort.id}&show=included")
                page.wait_for_selector(".js-plotly-plot .trace")
                is_grid = path == "neurons"
                measure(
                    page,
                    f"Threshold change, {path}",
                    [
                        "input",
                        "#neurons-listed" if is_grid else "#count",
                        "#neuron-figure" if is_grid else "main",
                    ],
                    # Each value is new, so that nothing remembered can answer.
                    lambda repeat, i=index: threshold.fill(f"0.{600 + 20 * repeat + i}"),  # type: ignore[misc]
                )
            page.locator(".ag-row[row-index='1'] [col-id='tau_ms']").click()
            press = page.keyboard.press
            measure(
                page,
                "Next neuron",
                ["keydown", "#neuron-heading", "#neuron-figure"],
                lambda _: press("ArrowDown"),
            )


if __name__ == "__main__":
    main()
