"""Who is served. The requests go over loopback, to both servers that `tauscope serve` runs."""

import mimetypes
import re
import socket
from types import SimpleNamespace

import pytest

from dashboard.cli import serve
from dashboard.errors import UserError
from dashboard.ui.application import build_server
from dashboard.ui.backend import Backend
from dashboard.workspace.settings import configuration
from dashboard.workspace.workspace import Workspace
from tests.server.launcher import launched
from tests.support import store, write_spikes

pytestmark = pytest.mark.slow

TOKEN = "a-token-for-these-tests"
OURS = {"X-Tauscope": "1"}
ELSEWHERE = {"REMOTE_ADDR": "192.0.2.7"}  # Only claimed: see launcher.py.


@pytest.fixture(scope="module")
def backend(tmp_path_factory):
    return Backend(Workspace(tmp_path_factory.mktemp("home")))


@pytest.fixture(scope="module", params=["gunicorn", "waitress"])
def servers(backend, request):
    with (
        launched(request.param, backend, None) as local,
        launched(request.param, backend, TOKEN) as guarded,
    ):
        yield {None: local, TOKEN: guarded}


@pytest.fixture
def local(servers):
    return servers[None].test_client()


@pytest.fixture
def guarded(servers):
    return servers[TOKEN].test_client()


def every_request(client):
    """From the server's own table, so that a route added later is covered."""
    requests = [
        (method, re.sub(r"<[^>]+>", "x", re.sub(r"<any\((\w+)[^>]+>", r"\1", rule.rule)))
        for rule in client.application.url_map.iter_rules()
        for method in rule.methods
        if rule.rule != "/healthz"
    ]
    assert {("PUT", "/uploads/x"), ("GET", "/export/datasets/x"), ("GET", "/assets/x")} < {
        *requests
    }
    return requests


@pytest.mark.parametrize(
    "offer",
    [
        {},
        {"headers": {"Authorization": "Bearer wrong", **OURS}},
        {"query_string": {"token": TOKEN[:-1]}, "headers": OURS},
        {"query_string": {"token": ""}},
        {"query_string": {"token": "猫"}},
    ],
)
def test_every_route_refuses_a_missing_or_wrong_token(guarded, offer):
    for method, path in every_request(guarded):
        assert guarded.open(path, method=method, **offer).status_code == 401, (method, path)


def test_the_health_check_needs_no_token_and_tells_nothing(guarded, local):
    for client in (guarded, local):
        assert client.get("/healthz", environ_base=ELSEWHERE).json == {"status": "ok"}
    assert guarded.get("/healthz/../jobs").status_code == 401


def test_a_link_with_the_token_leaves_a_cookie_and_a_clean_address(guarded):
    answer = guarded.get(f"/neurons?data=a&token={TOKEN}&data=b", environ_base=ELSEWHERE)
    assert answer.location == "/neurons?data=a&data=b"
    cookie = answer.headers["Set-Cookie"]
    assert TOKEN not in cookie
    assert {"HttpOnly", "SameSite=Lax"} < set(cookie.split("; "))
    assert guarded.get("/jobs", environ_base=ELSEWHERE).status_code == 200

    guarded.set_cookie(cookie.partition("=")[0], "stale")
    assert guarded.get("/jobs").status_code == 401


def test_behind_an_https_proxy_the_cookie_is_kept_off_plain_http(guarded):
    answer = guarded.get(f"/?token={TOKEN}", headers={"X-Forwarded-Proto": "https"})
    assert "Secure" in answer.headers["Set-Cookie"].split("; ")


def test_a_script_may_send_the_token_as_a_header(guarded):
    assert guarded.get("/jobs", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 200


@pytest.mark.parametrize("host", ["localhost:8050", "127.0.0.1:8050", "[::1]:8050", "LOCALHOST"])
def test_without_a_token_this_machine_is_served(local, host):
    assert local.get("/jobs", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize(
    "stranger",
    [
        {"environ_base": ELSEWHERE},
        {"headers": {"Host": "lab.example:8050"}},
        {"headers": {"Host": "localhost.example"}},
        {"headers": {"X-Forwarded-For": "192.0.2.7"}},
        {"headers": {"X-Forwarded-Host": "lab.example"}},
        {"headers": {"X-Forwarded-Proto": "https"}},
        {"headers": {"Forwarded": "for=192.0.2.7"}},
        {"headers": {"X-Real-IP": "192.0.2.7"}},
    ],
)
def test_without_a_token_nobody_else_is(local, stranger):
    for method, path in every_request(local):
        answer = local.open(path, method=method, **stranger)
        assert answer.status_code == 403
        assert method == "HEAD" or "TAUSCOPE_TOKEN" in answer.json["error"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://localhost:8888"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"},
    ],
)
def test_another_site_cannot_change_anything_even_when_signed_in(local, guarded, headers):
    guarded.get(f"/?token={TOKEN}")
    for client in (local, guarded):
        for method, path in every_request(client):
            if method not in ("GET", "HEAD"):
                assert client.open(path, method=method, headers=headers | OURS).status_code == 403


def test_another_site_may_link_to_a_page_but_not_frame_it(local):
    answer = local.get("/", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"})
    assert (answer.status_code, answer.headers["X-Frame-Options"]) == (200, "DENY")


def test_no_input_names_a_path(local, backend, tmp_path):
    private = tmp_path / "private.csv"
    private.write_text("not for the browser")
    upload = local.post("/uploads?files=1&bytes=1", headers=OURS).json["id"]
    for name in (str(private), "../../workspace.json", "a/../../../x", "C:\\x", "..\\x"):
        answer = local.put(f"/uploads/{upload}", query_string={"name": name}, headers=OURS)
        assert "leads outside" in answer.json["error"]
    local.delete("/uploads/..", headers=OURS)
    assert backend.workspace.uploads.ids() == [upload]
    backend.workspace.uploads.discard(upload)

    for path in (
        "/export/datasets/..",
        f"/export/fits.csv?data={private}",
        "/export/reports/report-..",
        "/examples/../atlas.toml",
        "/assets/../pyproject.toml",
    ):
        assert local.get(path).status_code in (400, 404), path


def test_scripts_and_styles_keep_their_types_whatever_the_system_calls_them(backend):
    for ending in (".js", ".css", ".svg"):
        mimetypes.add_type("text/plain", ending)  # As from Windows' registry.
    client = build_server(backend, None).test_client()
    paths = re.findall(r'(?:src|href)="(/[^"]+\.(js|css|svg))[?"]', client.get("/").text)
    assert {path.split("/")[1] for path, _ in paths} == {"assets", "_dash-component-suites"}
    expected = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
    for path, ending in paths:
        with client.get(path) as answer:
            assert answer.mimetype == expected[ending], path


def test_debug_stays_off(backend, monkeypatch):
    for name in ("FLASK_DEBUG", "DASH_DEBUG", "DASH_UI", "DASH_HOT_RELOAD"):
        monkeypatch.setenv(name, "true")
    server = build_server(backend, None)
    assert not server.debug
    assert '"ui":false' in server.test_client().get("/").text


def test_a_read_only_server_exports_but_changes_nothing(workspace, tmp_path):
    dataset = store(workspace, write_spikes(tmp_path / "spikes.csv"))
    frozen = Workspace(workspace.home, read_only=True)
    client = build_server(Backend(frozen), None).test_client()
    assert client.get("/export/datasets/mine").status_code == 200
    verdict = {"query": "data=mine", "changes": [{"dataset": "mine", "row": 0, "note": "x"}]}
    for method, path in (
        ("POST", "/uploads"),
        ("POST", "/review/verdicts"),
        ("DELETE", "/cache"),
        ("POST", "/jobs/cancel?key=x"),
    ):
        answer = client.open(path, method=method, json=verdict, headers=OURS)
        assert (answer.status_code, "read-only" in answer.json["error"]) == (403, True)
    for change in (
        lambda: frozen.delete_dataset("mine"),
        lambda: frozen.datasets.edit("mine", None),
        lambda: frozen.datasets.add(dataset),
        lambda: frozen.records.save_view("A view", "/"),
        lambda: frozen.records.delete_view("A view"),
    ):
        with pytest.raises(UserError, match="read-only"):
            change()
    assert workspace.datasets.get("mine") == dataset
    assert workspace.records.verdicts(dataset).empty


@pytest.fixture
def announced(monkeypatch, capsys):
    """What `tauscope serve` prints, and its token. Nothing listens."""

    def start(host, token=""):
        monkeypatch.setenv("TAUSCOPE_TOKEN", token)
        monkeypatch.setattr(socket, "create_server", lambda *_, **__: listener)
        for name in ("_serve_with_gunicorn", "serve_with_waitress"):
            monkeypatch.setattr(serve, name, lambda _, announce, __: announce())
        listener = SimpleNamespace(getsockname=lambda: (host, 8050))
        serve.serve(host, no_browser=True)
        secret = configuration().token
        return capsys.readouterr().err, secret and secret.get_secret_value()

    return start


def test_serving_beyond_loopback_makes_a_token_prints_it_and_keeps_it(announced):
    assert announced("127.0.0.1")[1] is None
    said, token = announced("0.0.0.0")
    assert len(token) >= 32
    assert f"?token={token}" in said
    assert announced("0.0.0.0")[1] == token


def test_a_chosen_token_is_not_printed(announced):
    said, token = announced("0.0.0.0", TOKEN)
    assert token == TOKEN
    assert TOKEN not in said


@pytest.mark.parametrize(
    ("name", "text"), [("WORKERS", "0"), ("CACHE_GB", "lots"), ("READ_ONLY", "perhaps")]
)
def test_a_wrong_setting_is_named(monkeypatch, name, text):
    monkeypatch.setenv(f"TAUSCOPE_{name}", text)
    with pytest.raises(UserError, match=f"TAUSCOPE_{name} is '{text}', but should"):
        configuration()
