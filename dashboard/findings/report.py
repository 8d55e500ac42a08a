"""One self-contained HTML page with all the findings, and how they were reached."""

import platform
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import jinja2
import pandas as pd

from dashboard import __version__
from dashboard.bundled import DATA
from dashboard.figures.theme import simulated_label
from dashboard.findings.methods import methods_paragraph
from dashboard.findings.pages import TOPICS
from dashboard.findings.section import Drawn, Finding, Scene, Section
from dashboard.findings.tables import as_text
from dashboard.jobs.computations.base import Computation
from dashboard.jobs.computations.selection import Selection, caveats_of
from dashboard.phrases import duration
from dashboard.population.groups import NoAnalysisError
from dashboard.workspace.cache import TableCache

_LONGEST_WAIT_S = 10
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "diptest", "plotly")
_EXCLUSION_COLUMNS = [
    "dataset",
    "session",
    "unit",
    "region",
    "tau_ms",
    "r2",
    "reason",
    "verdict_note",
]


def without_long_waits(scene: Scene, cache: TableCache) -> Scene:
    """Leave out the analyses that are slow and that nobody has asked for yet."""

    def obtain(work: Computation[Any]) -> Any:
        if work.finished(cache) is None and work.cost_s > _LONGEST_WAIT_S:
            raise NoAnalysisError(
                f"Left out, as it takes about {duration(work.cost_s)} of computing. Open its "
                "page before exporting, or run tauscope report with --complete."
            )
        return scene.obtain(work)

    return replace(scene, obtain=obtain)


def render_report(scene: Scene, selection: Selection, command: str) -> str:
    from plotly.offline import get_plotlyjs

    table = scene.table
    excluded = table[~table["included"]]
    reasons = excluded["reason"].value_counts().rename("neurons").reset_index()
    overruled = table[table["included"] & ~table["auto_included"]]
    shown = [
        s for t in TOPICS for s in t.sections if table["included"].any() or not s.needs_included
    ]
    topics = [
        (
            t,
            [
                s
                for s in t.sections
                if s.in_report and s in shown and (not s.needs or scene.has(s.needs))
            ],
        )
        for t in TOPICS
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["as_text"] = as_text
    return environment.from_string((DATA / "report.html.jinja").read_text(encoding="utf-8")).render(
        datasets=[fitting.dataset for fitting in selection.fittings],
        simulated=simulated_label(table["simulated"]),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        n_total=len(table),
        n_included=len(table) - len(excluded),
        n_elsewhere=sum(len(fitting.dataset.neurons) for fitting in selection.fittings)
        - len(table),
        caveats=caveats_of(selection.fittings),
        pages={topic.title: [_part(s, scene) for s in own] for topic, own in topics if own},
        reasons=reasons,
        excluded=excluded[_EXCLUSION_COLUMNS],
        overruled=_with_auto_reason(overruled),
        methods=methods_paragraph(selection, table),
        further_methods=[text for t in TOPICS if t.describe and (text := t.describe(scene))],
        versions={"Tauscope": __version__, "Python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        command=command,
        plotly=get_plotlyjs(),
    )


def _part(section: Section, scene: Scene) -> dict[str, Any]:
    """With the latency's findings too, where the section has a choice of measure."""
    drawn = section.drawn(scene)
    of_latency = Drawn([])
    if "measure" in section.options and scene.has("latency_ms"):
        of_latency = section.drawn(
            replace(scene, options=scene.options.model_copy(update={"measure": "latency_ms"}))
        )
    said = {finding.sentence for finding in drawn.findings}
    extra: list[Finding] = [f for f in of_latency.findings if f.sentence not in said]
    charts = [(*section.charts[name], chart.figure) for name, chart in drawn.charts.items()]
    return {
        "title": section.title,
        "findings": drawn.findings,
        "of_latency": extra,
        "charts": charts,
    }


def _with_auto_reason(neurons: pd.DataFrame) -> pd.DataFrame:
    return neurons.assign(reason=neurons["auto_reason"])[_EXCLUSION_COLUMNS]
