"""Where files are dropped. assets/upload.js sends them."""

from typing import Any

from dash import html
from dash.development.base_component import Component


def layout() -> Component:
    choose: dict[str, Any] = {"data-choose": "upload-files"}
    return html.Section(
        [
            html.H2("Drop your files here"),
            html.P(
                "spikes.csv with the columns unit and time_s, and with it units.csv and trials.csv "
                "if you have them. Or one table of finished fits.",
                className="hint",
            ),
            html.Button("Choose files", className="small-button primary", **choose),
        ],
        className="dropzone",
    )
