"""Sending the browser to another view from within a callback."""

import secrets

from dash import set_props

from dashboard.ui.ids import Shell


def navigate(path: str, **changes: str | list[str] | None) -> None:
    """Keeps the rest of the view. None drops a key from the URL."""
    request = {"path": path, "changes": changes, "unique": secrets.token_hex(4)}
    set_props(Shell.DESTINATION, {"data": request})
