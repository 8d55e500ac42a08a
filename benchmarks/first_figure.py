"""How soon Coding and Communication draw a figure, with nothing cached and no kernel compiled.

`python -m benchmarks.first_figure [CHECKOUT...]` also measures other checkouts, such as a release.
Processor time is that of the server and its workers. A busy machine changes it less than a clock.
"""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from playwright.sync_api import Page

from benchmarks.chromium import PROJECTOR, chromium
from benchmarks.processes import CHECKOUT, Server, serving

_LONGEST_MS = 900_000


def _cpu_s(server: Server) -> float:
    root, total = psutil.Process(server.process.pid), 0.0
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


def _first_figure(page: Page, server: Server, path: str) -> tuple[float, float]:
    before_s, started = _cpu_s(server), time.perf_counter()
    page.goto(server.url + path)
    page.locator(".js-plotly-plot .trace").first.wait_for(state="attached", timeout=_LONGEST_MS)
    return time.perf_counter() - started, _cpu_s(server) - before_s


def _rest(server: Server) -> None:
    before_s = -1.0
    while (now_s := _cpu_s(server)) - before_s > 0.05:
        before_s = now_s
        time.sleep(3)


def main() -> None:
    with chromium() as browser:
        for checkout in (CHECKOUT, *(Path(name).resolve() for name in sys.argv[1:])):
            with tempfile.TemporaryDirectory() as folder:
                settings = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": f"{folder}/kernels"}
                with serving(Path(folder), settings=settings) as server:
                    page = browser.new_page(viewport=PROJECTOR)
                    _first_figure(page, server, "/hierarchy")  # The demo's fits.
                    for path in ("/coding", "/communication"):
                        _rest(server)
                        seconds, cpu_s = _first_figure(page, server, path)
                        print(
                            f"{checkout.name} {path}: {seconds:.1f} s, {cpu_s:.1f} s of "
                            "processor time"
                        )
                    page.close()


if __name__ == "__main__":
    main()
