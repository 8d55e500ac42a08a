"""The manual in `docs/`, as pages that need no network. Its links work as they do on disk."""

import re
from functools import cache
from typing import Any

from flask import Blueprint, abort, render_template_string, send_from_directory
from markdown_it import MarkdownIt
from mdit_py_plugins.anchors import anchors_plugin

from dashboard.bundled import ASSETS, DOCS
from dashboard.ui.prefix import public

_FIRST = ("walkthrough.md", "pages.md")
_MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable("table").use(anchors_plugin, 1, 4)


def manual_routes() -> Blueprint:
    routes = Blueprint("manual", __name__, url_prefix="/manual")
    template = (ASSETS / "manual.html").read_text(encoding="utf-8")

    @routes.get("/<name>")
    def page(name: str) -> Any:
        if name not in _titles():
            abort(404)
        return render_template_string(
            template, name=name, titles=_titles(), body=_rendered(name), root=public("")
        )

    @routes.get("/images/<name>")
    def image(name: str) -> Any:
        return send_from_directory(DOCS / "images", name)

    return routes


@cache
def _titles() -> dict[str, str]:
    names = dict.fromkeys([*_FIRST, *sorted(path.name for path in DOCS.glob("*.md"))])
    return {name: _text(name).partition("\n")[0].removeprefix("# ") for name in names}


def _text(name: str) -> str:
    return (DOCS / name).read_text(encoding="utf-8")


def _rendered(name: str) -> str:
    page = _MARKDOWN.render(_text(name))
    # The rest of the repository is not served, so a link into it stays as words.
    return re.sub(r'(?s)<a href="\.\./[^>]*>(.*?)</a>', r"\1", page)
