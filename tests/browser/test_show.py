"""The dashboard, opened from Python."""

import pandas as pd
import pytest
from playwright.sync_api import expect

import tauscope
from tests.support import decaying_train

pytestmark = pytest.mark.filterwarnings("ignore::tauscope.TauscopeWarning")


@pytest.mark.usefixtures("demo_home")
def test_verdicts_come_back_and_outlive_the_server(browser, workspace, monkeypatch):
    monkeypatch.setenv("JUPYTERHUB_SERVICE_PREFIX", "/user/me/")
    trains = {f"u{n}": decaying_train(n) for n in range(4)}
    fits = tauscope.fit(trains, settings={"bin_ms": 5}, min_r2=None)
    with tauscope.show(fits) as dashboard, browser.new_context() as context:
        port = dashboard.url.removeprefix("/user/me/proxy/").partition("/")[0]
        address = f"http://127.0.0.1:{port}{dashboard.url}"
        assert context.request.get(address.partition("&token=")[0]).status in (401, 403)
        assert dashboard.verdicts().empty
        page = context.new_page()
        page.goto(f"{address}&neuron={dashboard.datasets[0]}:2")
        expect(page.locator("#count")).to_contain_text("4 of 4 neurons included")
        expect(page.get_by_role("heading", name="Unit u2")).to_be_visible()
        page.get_by_role("button", name="Reject").first.click()
        expect(page.locator("#count")).to_contain_text("3 of 4 neurons included")

        with pytest.warns(tauscope.TauscopeWarning, match="Changes to 'included' stay"):
            tauscope.show(fits.assign(included=[True, False, True, True]))

        labels = pd.DataFrame({"unit": list(trains), "side": list("LLRR")})
        again = tauscope.show(trains, units=labels, settings={"bin_ms": 5})
        assert again.datasets == dashboard.datasets == ["spike-trains"]
        assert f"/proxy/{port}/" in again.url
    assert "closed" in repr(again)
    assert again.verdicts()[["unit", "verdict"]].to_numpy().tolist() == [["u2", "reject"]]
    reviewed = tauscope.fit(again.datasets, settings={"bin_ms": 5}, min_r2=None)
    assert reviewed["included"].tolist() == [True, True, False, True]
    assert reviewed["side"].tolist() == list("LLRR")
    assert workspace.datasets.ids() == ["demo", "spike-trains"]
