"""Serving under a path prefix, as behind JupyterHub or Open OnDemand.

Routes, links and saved views are written as if at the root. The prefix is taken off a request
here, and put on an address only where it meets the browser: by `public` and in assets/0_shared.js.
"""

from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote

from flask import Flask, current_app, has_app_context

from dashboard.errors import UserError

_SETTING = "TAUSCOPE_URL_PREFIX"


def mount(server: Flask, prefix: str) -> None:
    """Answer whether or not the proxy strips the prefix. Call it once the routes are there."""
    server.config[_SETTING] = prefix
    if not prefix:
        return
    if any(rule.rule.startswith(f"{prefix}/") for rule in server.url_map.iter_rules()):
        raise UserError(
            f"The URL prefix {prefix} is one of Tauscope's own paths. Choose another, "
            "such as /tauscope."
        )
    application, root = server.wsgi_app, unquote(prefix, "latin-1")  # As WSGI has its paths.

    def at_the_root(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        path = environ.get("PATH_INFO", "")
        if f"{path}/".startswith(f"{root}/"):
            path = path.removeprefix(root)
        return application(
            environ | {"SCRIPT_NAME": root, "PATH_INFO": path or "/"}, start_response
        )

    server.wsgi_app = at_the_root  # type: ignore[method-assign]


def public(path: str) -> str:
    """One of the dashboard's own paths, as the browser must ask for it."""
    return (current_app.config.get(_SETTING, "") if has_app_context() else "") + path
