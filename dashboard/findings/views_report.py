"""A report of the saved views: a chapter for each, with its own data and thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass

from dashboard.figures.neuron import fit_figure
from dashboard.findings.captions import ONE_NEURON, caption, neuron_caption
from dashboard.findings.methods import methods_paragraph
from dashboard.findings.report_page import Chapter, Part, render_page
from dashboard.findings.section import Drawn, Finding, Scene, Section
from dashboard.findings.topic import Topic
from dashboard.jobs.computations.selection import Selection
from dashboard.population.neuron_table import neuron_key

_WITH_THE_PAPERS_TESTS = ("Hierarchy", "Distributions")


@dataclass(frozen=True)
class SavedView:
    name: str
    scene: Scene
    selection: Selection
    shown: tuple[Topic, Section] | None
    """None for the Neurons page."""
    neuron: str = ""
    figure: str = ""
    """The one that it shows alone, as its card is named."""


def render_views(views: Sequence[SavedView], left_out: Sequence[str]) -> str:
    datasets = {f.dataset.id: f.dataset for view in views for f in view.selection.fittings}
    datasets |= {item.id: item for view in views for item in view.selection.maps}
    by_method: dict[str, list[str]] = {}
    for view in views:
        describe = view.shown[0].describe if view.shown else None
        with_tests = bool(view.shown and view.shown[0].title in _WITH_THE_PAPERS_TESTS)
        texts = (
            methods_paragraph(view.selection, view.scene.table, with_tests)
            if view.scene.fittings
            else "",
            describe and describe(view.scene),
        )
        for text in filter(None, texts):
            by_method.setdefault(text, []).append(view.name)
    methods = [f"{', '.join(names)}: {text}" for text, names in by_method.items()]
    return render_page(list(map(_chapter, views)), list(datasets.values()), methods, left_out)


def _chapter(view: SavedView) -> Chapter:
    scene, basis, used = view.scene, ONE_NEURON, None
    if view.shown is None:
        part = _neuron(view)
    else:
        topic, section = view.shown
        datasets = scene.maps if topic.on_maps else [f.dataset for f in scene.fittings]
        basis = topic.basis_of(section, datasets, scene.options)
        drawn = Drawn([Finding("Every neuron is excluded.", tone="absent")])
        if scene.table["included"].any() or not section.needs_included:
            drawn = section.drawn(scene)
        alone = {k: own for k, own in drawn.charts.items() if view.figure == f"{section.key}-{k}"}
        part, used = Part.of(section, Drawn(drawn.findings, alone or drawn.charts)), drawn.used
    rests_on = caption([], view.selection, scene.table, basis, used)
    return Chapter(view.name, [part], part.summary(1), rests_on)


def _neuron(view: SavedView) -> Part:
    table = view.scene.table
    chosen = table[[key == view.neuron for key in map(neuron_key, table["dataset"], table["row"])]]
    if chosen.empty:
        return Part("", [Finding("This view has no chosen neuron.", tone="absent")], [])
    neuron = chosen.iloc[0]
    fitting = next(f for f in view.scene.fittings if f.dataset.id == neuron["dataset"])
    curves = fitting.curves(neuron["row"]) if fitting.dataset.has_spikes else None
    figure = fit_figure(neuron, curves, view.scene.theme)
    return Part("", [Finding(" ".join(neuron_caption(neuron)))], [("Its fit", "", figure)])
