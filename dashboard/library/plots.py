"""The dashboard's figures, as Plotly figures that can be shown, changed and saved."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Unpack

from pydantic import ValidationError

from dashboard.errors import UserError
from dashboard.library.analysis import mistake_in
from dashboard.library.door import public, warn
from dashboard.library.keywords import FitKeywords, GroupKeywords, checked
from dashboard.library.opening import analysed, opened_scene
from dashboard.library.recording import one_neuron

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from dashboard.findings.section import Scene, Section

Measure = Literal["tau_ms", "latency_ms", "fast_tau_ms", "slow_tau_ms", "rhythm_hz"]


@public
def plot_hierarchy(
    fits: Any,
    *,
    measure: Measure = "tau_ms",
    statistic: Literal["mean", "median"] = "mean",
    interval: Literal["neurons", "subjects"] = "neurons",
    overlay: Literal["none", "neurons", "published"] = "neurons",
    **options: Unpack[GroupKeywords],
) -> "Figure":
    """Each group's timescale with its 95% interval. `fits` is as for `stats`.

    >>> tauscope.plot_hierarchy(fits, statistic="median", colour_by="genotype")
    """
    from dashboard.findings.hierarchy import OVERVIEW

    shown = {"measure": measure, "statistic": statistic, "interval": interval, "overlay": overlay}
    with opened_scene(fits, options) as scene:
        return chart(OVERVIEW, measure, scene, shown)


@public
def plot_distributions(
    fits: Any,
    *,
    measure: Measure = "tau_ms",
    scale: Literal["log", "linear"] = "log",
    **options: Unpack[GroupKeywords],
) -> "Figure":
    """A histogram of the timescales in each group. `fits` is as for `stats`.

    >>> tauscope.plot_distributions(fits, group_by="genotype")
    """
    from dashboard.findings.distributions import HISTOGRAMS

    with opened_scene(fits, options) as scene:
        return chart(HISTOGRAMS, "histograms", scene, {"measure": measure, "scale": scale})


@public
def plot_neuron(
    source: Any,
    unit: object,
    *,
    session: object = None,
    dataset: str | None = None,
    **options: Unpack[FitKeywords],
) -> "Figure":
    """One neuron's curve and the fit to it. `source` is fits, or anything that `fit` takes.

    Give `session` and `dataset` where several have a unit of that name.

    >>> tauscope.plot_neuron(recording, unit=3)
    """
    from plotly.graph_objects import Figure

    from dashboard.figures.neuron import fit_figure
    from dashboard.figures.theme import LIGHT

    analysis = analysed(source, checked(options, FitKeywords))[1]
    neuron = one_neuron(analysis.table, unit, session, dataset)
    fitting = next(f for f in analysis.selection.fittings if f.dataset.id == neuron["dataset"])
    curves = fitting.curves(neuron["row"]) if fitting.dataset.has_spikes else None
    if not neuron["included"]:
        warn(f"Unit {neuron['unit']} is excluded: {neuron['reason']}.")
    return Figure(fit_figure(neuron, curves, LIGHT))


def chart(section: "Section", name: str, scene: "Scene", shown: dict[str, Any]) -> "Figure":
    from plotly.graph_objects import Figure

    try:
        options = type(scene.options)(**scene.options.model_dump(exclude_unset=True) | shown)
    except ValidationError as error:
        raise UserError(mistake_in(error).removeprefix("--")) from None
    if not scene.table["included"].any():
        raise UserError("No neuron is included, so there is nothing to draw. Lift a threshold.")
    if not scene.has(options.measure):
        raise UserError(
            f"None of these fits has a {options.measure}. Not every estimator gives one, "
            "and not to every neuron. Choose another measure, or other fits."
        )
    drawn = section.drawn(replace(scene, options=options))
    if name not in drawn.charts:
        raise UserError(" ".join(finding.sentence for finding in drawn.findings))
    return Figure(drawn.charts[name].figure)
