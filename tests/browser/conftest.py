import os
import re
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

from benchmarks.chromium import PROJECTOR, NoChromiumError, chromium
from benchmarks.processes import serving
from tests.browser.dashboard import Dashboard
from tests.conftest import unavailable

expect.set_options(timeout=60_000)


@pytest.fixture(scope="package")
def browser():
    with ExitStack() as stack:
        try:
            launched = stack.enter_context(chromium())
        except NoChromiumError as error:
            unavailable(str(error))
        yield launched


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("served")) as running:
        yield running


@pytest.fixture
def app(browser, server, request):
    """Any console error, server traceback or request to another host fails the test."""
    with browser.new_context(viewport=PROJECTOR) as context:
        dashboard = Dashboard(context.new_page(), server)
        yield dashboard
        if folder := os.environ.get("TAUSCOPE_SCREENSHOTS"):
            dashboard.page.wait_for_timeout(700)
            dashboard.page.screenshot(
                path=Path(folder, re.sub(r"\W", "-", request.node.name) + ".png")
            )
        assert dashboard.faults() == []
