"""A user's groups among the published timescales."""

import pandas as pd

from dashboard.figures.groups import GroupFigures
from dashboard.figures.theme import Figure, Trace, axis, literal, plain

_ROW_PX = 15


class PublishedFigures(GroupFigures):
    def ranking(self, summary: pd.DataFrame, published: pd.DataFrame) -> Figure:
        """A row for each area, shortest at the bottom, with every value that there is for it."""
        theme, own = self.theme, summary[summary["n"] > 0]
        areas = pd.concat([own.set_index("group")["value"], published.set_index("area")["tau_ms"]])
        order = areas.groupby(level=0).mean().sort_values().index.tolist()
        traces = [
            _marks(
                rows, order, "area", "tau_ms", "low_ms", "high_ms", offset=-0.18, colour=theme.faint
            )
            | {
                "name": f"published, {method}",
                "marker": {"symbol": symbol, "color": theme.faint, "size": 8},
                "hovertext": [
                    f"{row.source}: {row.species}, {row.tau_ms:g} ms" for row in rows.itertuples()
                ],
            }
            for (method, rows), symbol in zip(
                published.groupby("method", sort=False),
                ("circle-open", "diamond-open", "square-open"),
                strict=True,
            )
        ]
        traces += [
            _marks(
                rows,
                order,
                "group",
                "value",
                "low",
                "high",
                offset=0.18,
                colour=self.colours[colour],
            )
            | {
                "name": literal(f"here: {colour}".removesuffix(": "), 24),
                "marker": {"color": self.colours[colour], "size": 10},
                "hovertext": [
                    f"n = {row.n:,}, mean {row.value:.1f} ms" for row in rows.itertuples()
                ],
                "customdata": [self.link(group, colour) for group in rows["group"]],
            }
            for colour in self.groups.colour_names
            if len(rows := own[own["colour"] == colour])
        ]
        is_own = set(own["group"])
        ticks = [f"<b>{literal(area)}</b>" if area in is_own else literal(area) for area in order]
        return self.figure(
            traces,
            height=110 + 2 * _ROW_PX * len(order),
            xaxis=axis(theme, "Timescale (ms)", showline=True, rangemode="tozero"),
            yaxis=axis(
                theme,
                tickvals=list(range(len(order))),
                ticktext=ticks,
                range=[-0.6, len(order) - 0.4],
            ),
            legend={"x": 1.01, "y": 1},
            margin={"l": 52, "r": 8, "t": 8, "b": 44},
        )


def _marks(
    rows: pd.DataFrame,
    order: list[str],
    area: str,
    value: str,
    low: str,
    high: str,
    *,
    offset: float,
    colour: str,
) -> Trace:
    return {
        "type": "scatter",
        "mode": "markers",
        "x": plain(rows[value]),
        "y": [order.index(name) + offset for name in rows[area]],
        "error_x": {
            "array": plain(rows[high] - rows[value]),
            "arrayminus": plain(rows[value] - rows[low]),
            "color": colour,
            "width": 0,
        },
        "hoverinfo": "text",
    }
