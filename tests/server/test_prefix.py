"""Under a path prefix, whether or not the proxy strips it."""

import re

import pytest

from dashboard.errors import UserError
from dashboard.ui.application import build_server
from dashboard.ui.backend import Backend
from dashboard.workspace.settings import configuration
from dashboard.workspace.workspace import Workspace
from tests.server.test_access import OURS, TOKEN, every_request

PREFIX = "/user/a%20b@lab/proxy/8050"
either_way = pytest.mark.parametrize("kept", [PREFIX, ""], ids=["kept", "stripped"])


@pytest.fixture(scope="module")
def backend(tmp_path_factory):
    return Backend(Workspace(tmp_path_factory.mktemp("home")))


@pytest.fixture(scope="module")
def server(backend):
    return build_server(backend, TOKEN, PREFIX)


@either_way
def test_every_route_still_needs_the_token(server, kept):
    client = server.test_client()
    for method, path in every_request(client):
        assert client.open(kept + path, method=method, headers=OURS).status_code == 401, path
    assert client.get(f"{kept}/healthz").json == {"status": "ok"}


@either_way
def test_the_page_asks_for_nothing_outside_the_prefix(server, kept):
    client, signed = server.test_client(), {"Authorization": f"Bearer {TOKEN}"}
    addresses = re.findall(r'(?:href|src)="([^"]+)', client.get(f"{kept}/", headers=signed).text)
    assert len(addresses) > 10
    for address in addresses:
        assert address.startswith(f"{PREFIX}/")
        answer = client.head(kept + address.removeprefix(PREFIX), headers=signed)
        assert answer.status_code == 200
        assert answer.mimetype != "text/html"


@either_way
def test_signing_in_stays_under_the_prefix_and_so_does_the_cookie(server, kept):
    answer = server.test_client().get(f"{kept}/neurons?token={TOKEN}&data=a")
    assert answer.location == f"{PREFIX}/neurons?data=a"
    assert f"Path={PREFIX}" in answer.headers["Set-Cookie"].split("; ")


def test_a_prefix_does_not_make_a_proxys_visitors_local(backend):
    client = build_server(backend, None, PREFIX).test_client()
    assert client.get(f"{PREFIX}/jobs").status_code == 200
    assert client.get("/jobs", headers={"X-Forwarded-Prefix": PREFIX}).status_code == 403


@pytest.mark.parametrize(("given", "read"), [("lab/tau/", "/lab/tau"), ("/", ""), (PREFIX, PREFIX)])
@pytest.mark.parametrize("variable", ["TAUSCOPE_URL_PREFIX", "SCRIPT_NAME"])
def test_the_prefix_comes_from_the_environment(monkeypatch, variable, given, read):
    monkeypatch.setenv(variable, given)
    assert configuration().url_prefix == read


@pytest.mark.parametrize("given", ["https://hub/user/me", "/a/../b", '/a"b', "/a b", "/a?b", "/%"])
def test_what_is_no_path_is_refused(monkeypatch, given):
    monkeypatch.setenv("TAUSCOPE_URL_PREFIX", given)
    with pytest.raises(UserError, match=r"TAUSCOPE_URL_PREFIX is .* but should be a path"):
        configuration()


def test_a_prefix_that_is_one_of_the_routes_is_refused(backend):
    with pytest.raises(UserError, match="one of Tauscope's own paths"):
        build_server(backend, None, "/export")
