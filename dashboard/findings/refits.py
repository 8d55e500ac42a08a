"""A scene's neurons under other fits: another epoch's, or another estimator's."""

from collections.abc import Sequence

import pandas as pd

from dashboard.findings.section import Scene
from dashboard.jobs.computations.fitting import Fitting
from dashboard.jobs.computations.selection import Selection
from dashboard.population.inclusion import Thresholds, with_inclusion
from dashboard.population.neuron_table import combine
from dashboard.recording.contents import RESULT_COLUMNS

_NEURON = ["dataset", "row"]


def refitted(scene: Scene, fittings: Sequence[Fitting]) -> pd.DataFrame:
    """Those of the fittings' datasets, in the scene's order and with its labels.

    Another estimator has its own limits on a fit, but the same rules on which neurons count.
    """
    thresholds, estimator = scene.thresholds, fittings[0].estimator
    if estimator is not scene.fittings[0].estimator:
        shared = thresholds.model_dump(include={"min_spikes", "clusters", "flagged", "verdicts"})
        thresholds = Thresholds(**shared).with_defaults(estimator.thresholds)
    own = scene.table[scene.table["dataset"].isin([fitting.dataset.id for fitting in fittings])]
    fits = combine(scene.results_of(fittings)).set_index(_NEURON)
    fits = fits.loc[pd.MultiIndex.from_frame(own[_NEURON])].reset_index(drop=True)
    labels = own.drop(columns=list(set(RESULT_COLUMNS) - set(_NEURON)), errors="ignore")
    results = fits[fits.columns.intersection(RESULT_COLUMNS)]
    table = pd.concat([labels.reset_index(drop=True), results], axis=1)
    if scene.records is None:
        return with_inclusion(table, thresholds)
    return Selection(tuple(fittings), (), thresholds).judged(table, scene.records)
