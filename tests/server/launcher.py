"""The application under the servers of `tauscope serve`, on loopback and without the demo."""

import http.client
import socket
import sys
from contextlib import closing, contextmanager

from flask import Request, Response

from benchmarks.processes import CHECKOUT, logged, running
from dashboard.cli import serve
from dashboard.ui import application
from dashboard.ui.backend import Backend
from dashboard.workspace.workspace import Workspace


@contextmanager
def launched(name, backend, token):
    """A twin of the application, whose test client's requests are answered by the real server."""

    def relay(environ, start_response):
        request = Request(environ)
        headers = {**request.headers, "X-Claimed-Peer": environ["REMOTE_ADDR"]}
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            target = f"{environ['PATH_INFO']}?{environ['QUERY_STRING']}".removesuffix("?")
            connection.request(request.method, target, request.get_data(), headers)
            answer = connection.getresponse()
            assert answer.getheader("Server").startswith(name)
            response = Response(answer.read(), answer.status, answer.getheaders())
        return response(environ, start_response)

    home = backend.workspace.home
    log, variables = home / f"{name}-{token}.log", {"TAUSCOPE_HOME": str(home)}
    command = [sys.executable, "-m", __name__, name, token or ""]
    with running(command, log, variables | {"PYTHONPATH": str(CHECKOUT)}) as process:
        twin = application.build_server(backend, token)
        twin.wsgi_app = relay
        port = int(logged(process, log, r"port (\d+)\n"))
        yield twin


def _serve(name, token):
    def as_the_claimed_peer(environ, start_response):
        """Loopback has no other addresses to come from."""
        return server(environ | {"REMOTE_ADDR": environ["HTTP_X_CLAIMED_PEER"]}, start_response)

    server = application.build_server(Backend(Workspace()), token or None)
    application.create_server = lambda: as_the_claimed_peer
    listener = socket.create_server(("127.0.0.1", 0))
    port = listener.getsockname()[1]
    run = serve.serve_with_waitress if name == "waitress" else serve._serve_with_gunicorn
    run(listener, lambda: print(f"port {port}", flush=True), 1)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
