"""The ids that the shell and its scripts share with every page."""

from enum import StrEnum


class Shell(StrEnum):
    ADDRESS = "address"
    """Set by the browser on each navigation; the page and the sidebar are drawn anew from it."""
    PATH = "path"
    """Of the page that is drawn."""
    QUERY = "query"
    """The URL's query string, without the chosen neuron. Controls write it; callbacks read it."""
    DESTINATION = "destination"
    """Set by the server to make the browser navigate."""
    DEFAULTS = "defaults"
    """The value that each control has when the URL does not mention it."""
    FRAME = "frame"
    THEME = "theme"
    NAVIGATION = "navigation"
    MANUAL = "manual"
    SIDEBAR = "sidebar"
    PAGE = "page"
    SIMULATED = "simulated-badge"
    COUNT = "count"
    COUNT_DETAIL = "count-detail"
    PROBLEMS = "problems"


def control_id(key: str, widget: str = "input") -> dict[str, str]:
    """A control whose `value` lives in the URL under `key`. Widgets that share a key stay equal."""
    return {"query": key, "widget": widget}


def reset_id(key: str) -> dict[str, str]:
    return {"reset": key}
