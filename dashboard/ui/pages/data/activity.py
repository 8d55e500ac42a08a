"""Everyone's jobs, and the cache. assets/jobs.js fills them in, so no click is lost to a redraw."""

from dash import html
from dash.development.base_component import Component


def jobs_layout() -> Component:
    return html.Div([html.H2("Jobs"), html.Div(id="job-list")], className="jobs")


def cache_layout() -> Component:
    return html.Div(
        [
            html.H2("Cache"),
            html.Section(
                [
                    # On the left, where the message about a full disk does not cover it.
                    html.Button("Clear the cache", id="cache-clear", className="small-button"),
                    html.Span(id="cache-size", role="status"),
                    html.P(
                        "Fits and statistics, which are computed again when next needed. At the "
                        "limit, those unused for longest go first. Datasets, verdicts and saved "
                        "views are not in it.",
                        className="hint",
                    ),
                ],
                className="card",
            ),
        ],
        className="cache",
    )
