"""The report of one view: every page's findings, with the question that was asked first."""

from dataclasses import replace
from typing import Any

from dashboard.findings import compare, comparisons
from dashboard.findings.compare.options import CompareOptions
from dashboard.findings.methods import methods_paragraph
from dashboard.findings.pages import TOPICS
from dashboard.findings.report_page import Chapter, Exclusions, Part, render_page
from dashboard.findings.section import Finding, Scene, Section
from dashboard.findings.topic import Topic
from dashboard.jobs.computations.base import Computation
from dashboard.jobs.computations.selection import Selection, caveats_of
from dashboard.phrases import duration
from dashboard.population.groups import NoAnalysisError
from dashboard.workspace.cache import TableCache

_LONGEST_WAIT_S = 10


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
    asked = compare.TOPIC if scene.options_as(CompareOptions).by else None
    topics = sorted(TOPICS, key=lambda topic: topic is not asked)
    sections = {topic.title: _sections(topic, scene) for topic in topics}
    topics = [topic for topic in topics if sections[topic.title]]
    chapters = [_chapter(own.title, sections[own.title], scene, own is asked) for own in topics]
    datasets = [fitting.dataset for fitting in selection.fittings]
    further = filter(None, (topic.describe(scene) for topic in topics if topic.describe))
    if not datasets:
        return render_page(chapters, scene.maps, list(further), command=command)
    return render_page(
        chapters,
        [*datasets, *scene.maps],
        [methods_paragraph(selection, scene.table), *further],
        caveats_of(selection.fittings),
        Exclusions(scene.table, sum(len(own.neurons) for own in datasets) - len(scene.table)),
        command,
    )


def _sections(topic: Topic, scene: Scene) -> list[Section]:
    if topic.on_maps or not scene.fittings:
        return list(topic.sections) if topic.on_maps and scene.maps else []
    datasets = [fitting.dataset for fitting in scene.fittings]
    return [
        section
        for section in topic.sections
        if section.in_report
        and (scene.table["included"].any() or not section.needs_included)
        and (not section.needs or scene.has(section.needs))
        and section.fills(datasets)
    ]


def _chapter(title: str, sections: list[Section], scene: Scene, is_asked: bool) -> Chapter:
    parts = [_part(section, scene) for section in sections]
    if is_asked:
        return Chapter(title, parts, parts[0].summary(2) + _cautions(parts[0]))
    if sections[0] is compare.EXPERIMENT:
        return Chapter(title, parts, parts[0].summary(1))
    summary = [
        answer
        for section, part in zip(sections, parts, strict=True)
        if section in (sections[0], comparisons.TESTS)
        for answer in part.answers[:1]
    ]
    return Chapter(title, parts, summary)


def _cautions(part: Part) -> list[Finding]:
    return [finding for finding in part.placed("below") if finding.tone == "caution"]


def _part(section: Section, scene: Scene) -> Part:
    """With the latency's findings too, where the section has a choice of measure."""
    drawn = section.drawn(scene)
    if "measure" not in section.options or not scene.has("latency_ms"):
        return Part.of(section, drawn)
    options = scene.options.model_copy(update={"measure": "latency_ms"})
    said = {finding.sentence for finding in drawn.findings}
    of_latency = section.drawn(replace(scene, options=options)).findings
    return Part.of(section, drawn, [own for own in of_latency if own.sentence not in said])
