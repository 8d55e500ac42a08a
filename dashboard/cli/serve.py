"""`tauscope serve`."""

import ipaddress
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable
from typing import Annotated, Any

import typer

from dashboard.errors import UserError

_DEFAULT_PORT = 8050
_PORTS_TRIED = 20
_THREADS = 8


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="[default: 8050, or the next free one]"),
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open it.")] = False,
) -> None:
    """Start the dashboard and open it in a browser."""
    listener = _listen(host, port)
    address, port = listener.getsockname()[:2]
    if not ipaddress.ip_address(address).is_loopback:
        print(
            "Warning: anyone who can reach this address can see and change your data.",
            file=sys.stderr,
        )
    shown = "localhost" if ipaddress.ip_address(address).is_unspecified else host
    url = f"http://[{shown}]:{port}/" if ":" in shown else f"http://{shown}:{port}/"

    # Opened first, so that a bad workspace is one clear message rather than a failed server.
    from dashboard.workspace.workers import available_cores
    from dashboard.workspace.workspace import Workspace

    available_cores()
    print(f"Starting Tauscope with the workspace {Workspace().home}", file=sys.stderr)
    announcement = _Announcement(url, open_browser=not no_browser)
    (serve_with_waitress if os.name == "nt" else _serve_with_gunicorn)(listener, announcement)


class _Announcement:
    def __init__(self, url: str, open_browser: bool) -> None:
        self._url, self._open_browser = url, open_browser

    def __call__(self) -> None:
        print(f"Tauscope is at {self._url} (Ctrl-C stops it)", file=sys.stderr, flush=True)
        if self._open_browser:
            threading.Thread(target=webbrowser.open, args=[self._url], daemon=True).start()


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    ports = range(_DEFAULT_PORT, _DEFAULT_PORT + _PORTS_TRIED) if port is None else [port]
    for candidate in ports:
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            cause = (error.strerror or str(error)).partition(" (")[0]
    raise UserError(f"Cannot listen on {host}:{ports[0]} ({cause}). Try another --port or --host.")


def serve_with_waitress(listener: socket.socket, announce: Callable[[], None]) -> None:
    import waitress

    from dashboard.ui.application import create_server

    server = create_server()
    announce()
    waitress.serve(server, sockets=[listener], threads=_THREADS)


def _serve_with_gunicorn(listener: socket.socket, announce: Callable[[], None]) -> None:
    from gunicorn.app.base import BaseApplication

    def announce_once(worker: Any) -> None:
        if worker.age == 1:
            announce()

    settings = {
        "bind": f"fd://{listener.detach()}",
        "worker_class": "gthread",
        "threads": _THREADS,
        "timeout": 180,
        "graceful_timeout": 3,
        "loglevel": "warning",
        "control_socket_disable": True,
        "post_worker_init": announce_once,
    }

    class Application(BaseApplication):  # type: ignore[misc]
        def load_config(self) -> None:
            for name in settings.keys() & self.cfg.settings.keys():
                self.cfg.set(name, settings[name])

        def load(self) -> Any:
            from dashboard.ui.application import create_server

            return create_server()

    Application().run()
