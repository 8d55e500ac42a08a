"""The Compare page: does a genotype, a drug or a state change the timescale, and by how much?"""

from contextlib import suppress

from dashboard.figures.experiment import ExperimentFigure
from dashboard.findings.basis import INCLUDED_FITS, Basis
from dashboard.findings.compare.answer import Answer
from dashboard.findings.compare.options import EPOCHS, MENUS, CompareOptions
from dashboard.findings.compare.sentences import findings_of, neurons_compared
from dashboard.findings.section import Chart, Drawn, Finding, Scene, Section, Used
from dashboard.findings.topic import Topic
from dashboard.jobs.computations.selection import caveats_of
from dashboard.population.groups import NoAnalysisError

_BETWEEN_EPOCHS = Basis(INCLUDED_FITS.keys - {"epoch"})


def _draw(scene: Scene) -> Drawn:
    answer = Answer.of(scene)
    figure = ExperimentFigure(answer.experiment, answer.effects, scene.theme, answer.is_cut)
    said = caveats_of(scene.fittings)
    cautions = [
        Finding(caveat, tone="caution")
        for caveat in dict.fromkeys(caveats_of(answer.fittings))
        if caveat not in said
    ]
    return Drawn(
        [*findings_of(answer), *cautions],
        {"groups": Chart(figure.draw(), figure.numbers())},
        used=Used(neurons_compared(answer), answer.experiment.table, answer.fittings),
    )


def _methods(scene: Scene) -> str:
    sentences = [
        "Ratios are of geometric means. Each subject gave one mean of log tau to each of its "
        "groups, and those were compared by a t test, paired where subjects were in both groups. "
        "Where subjects were too few, sessions or else neurons took their place. Several "
        "comparisons were corrected by Holm's method."
    ]
    with suppress(NoAnalysisError):
        if (answer := Answer.of(scene)).experiment.same_neurons:
            sentences.append(
                "Each epoch was fitted and judged on its own, apart from any other counts and "
                f"exclusions in this report, which left {neurons_compared(answer)}."
            )
    return " ".join(sentences)


EXPERIMENT = Section(
    "experiment",
    "Compare",
    _draw,
    ("by", "reference", "epoch_a", "epoch_b", "durations", "each", "measure"),
    {
        "groups": (
            "Neurons, animals and the ratio",
            "Small dots are neurons. The ratio is of geometric means, with a t test on log tau. "
            "Click a neuron to open it.",
        )
    },
    needs_included=False,
    basis=lambda options: _BETWEEN_EPOCHS if options.by == EPOCHS else INCLUDED_FITS,
)
TOPIC = Topic("Compare", (EXPERIMENT,), CompareOptions, MENUS, describe=_methods)
