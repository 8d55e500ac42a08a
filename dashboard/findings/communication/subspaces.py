"""Private and shared subspaces, among three areas."""

from typing import Any

import pandas as pd

from dashboard.communication import network
from dashboard.communication.subspaces import (
    MIXED,
    PRIVATE,
    SHARED,
    TRIPLET,
    UNLINKED,
    subspace_verdicts,
)
from dashboard.figures.communication import dots
from dashboard.figures.remarks import remarked, tally
from dashboard.findings.communication import wording
from dashboard.findings.communication.options import basis_of, have_areas
from dashboard.findings.communication.results import Results
from dashboard.findings.section import Chart, Drawn, Finding, Scene, Section
from dashboard.phrases import counted, p_value, shortened

_MOST_DRAWN = 12
_MOST_NAMED = 3
_THROUGH = {
    PRIVATE: "private subspaces",
    MIXED: "partly shared subspaces",
    SHARED: "one shared subspace",
}
_SERIES = {
    "direct": {"direct": "direct", "indirect": "indirect", "direct_permuted": "permuted"},
    "between": {"between": "between analyses", "between_permuted": "permuted"},
}


def _subspaces(scene: Scene) -> Drawn:
    results = Results(scene)
    triplets = results.triplets(results.period)
    verdicts = subspace_verdicts(triplets).drop(columns="period")
    verdicts = verdicts.sort_values(["p_linked", "direct"], ascending=[True, False])
    linked = verdicts[verdicts["verdict"] != UNLINKED]
    sentence = (
        f"In the {results.period.name} period, an area is linked to both of two others in "
        f"{len(linked) or 'none'} of {counted(len(verdicts), 'case')}"
        f"{'' if len(linked) else ', so there are no subspaces to compare'}."
    )
    findings = [Finding(sentence, verdicts)]
    findings += [Finding(_verdict(row)) for row in linked[:_MOST_NAMED].itertuples()]
    clearest = (linked if len(linked) else verdicts)[:_MOST_DRAWN]
    drawn = clearest[TRIPLET].merge(triplets).sort_values(TRIPLET, key=results.rank)
    rest = tally("Less clearly linked cases, not drawn", ~verdicts.index.isin(clearest.index))
    charts = {name: _chart(results, drawn, own, rest) for name, own in _SERIES.items()}
    return Drawn(findings, charts)


def _verdict(row: Any) -> str:
    direct, indirect, between, chance = map(
        wording.number, (row.direct, row.indirect, row.between, row.between_permuted)
    )
    return (
        f"{shortened(row.hub)} meets {wording.both(row)} through {_THROUGH[row.verdict]} "
        f"(overlap {wording.number(row.overlap)}, {counted(row.n_sessions, 'session')}): direct "
        f"{direct} against indirect {indirect}, {p_value(row.p_difference)}; between analyses "
        f"{between} against {chance} permuted, {p_value(row.p_between)}."
    )


def _chart(results: Results, triplets: pd.DataFrame, series: dict[str, str], remark: str) -> Chart:
    means = pd.concat(
        network.averaged(triplets, TRIPLET, column).assign(series=name)
        for column, name in series.items()
    )
    partners = [f"{shortened(r.area_a, 14)}, {shortened(r.area_b, 14)}" for r in means.itertuples()]
    marks = means.assign(block=means["hub"], row=partners, link="")
    colours = results.canvas.series_colours(means["series"]) | {
        "permuted": results.scene.theme.faint
    }
    figure = dots.dot_figure(results.canvas, marks, colours, "Absolute correlation")
    return Chart(remarked(figure, results.scene.theme, remark), means)


SUBSPACES = Section(
    "subspaces",
    "Subspaces",
    _subspaces,
    ("period", "among", "group"),
    {
        "direct": (
            "Direct and indirect",
            "Indirect: with the area's weights for its other partner. Lower if private.",
        ),
        "between": (
            "Between analyses",
            "An area's variates for its two partners, against each other. High if shared.",
        ),
    },
    needs_included=False,
    basis=basis_of,
    fills=lambda datasets: have_areas(datasets, 3),
)
