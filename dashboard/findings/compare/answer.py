"""From a scene and its question to the effects, and what may confound them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from dashboard.findings.compare.options import (
    EPOCHS,
    CompareOptions,
    chosen,
    chosen_epochs,
    levels_by_label,
    levels_in,
    questions,
    shared_time,
)
from dashboard.findings.refits import refitted
from dashboard.findings.section import Scene
from dashboard.jobs.computations.fitting import Fitting, epochs_in
from dashboard.population.experiment import Effect, Experiment, effect_table
from dashboard.population.groups import NoAnalysisError
from dashboard.population.labels import NO_LABEL, label_names
from dashboard.recording.intervals import total_s
from dashboard.recording.label_slips import slips_among

NOTHING_TO_COMPARE = (
    "No label divides these neurons, and they have no two epochs. Give them one, such as a "
    "genotype, with Edit on the Data page; or select two datasets."
)


@dataclass(frozen=True)
class Answer:
    experiment: Experiment
    effects: list[Effect]
    lacking: list[str]
    """The comparisons that have too few neurons."""
    fittings: tuple[Fitting, ...]
    each: str | None

    @classmethod
    def of(cls, scene: Scene) -> Self:
        options, datasets = scene.options_as(CompareOptions), [f.dataset for f in scene.fittings]
        labels, epochs = label_names(scene.table), epochs_in(datasets)
        by = options.by
        if by not in labels:
            levels = levels_in(tuple(datasets)) | levels_by_label(scene.table)
            by = chosen(by, questions(levels, epochs))
        if not by:
            raise NoAnalysisError(NOTHING_TO_COMPARE)
        fittings = scene.fittings
        if by == EPOCHS:
            sides = _sides(scene, chosen_epochs(options, datasets), options.durations == "equal")
            fittings = tuple(fitting for own in sides.values() for fitting in own)
            scene.results_of(fittings)  # So that both epochs are asked for at once.
            tables = {epoch: refitted(scene, own) for epoch, own in sides.items()}
            experiment = Experiment.between_epochs(tables, options.measure)
        else:
            experiment = Experiment.by_label(scene.table, by, options.reference, options.measure)
        each = options.each if options.each in set(labels) - {by, NO_LABEL} else None
        return cls(experiment, *experiment.effects(each), fittings, each)

    @property
    def overall(self) -> list[Effect]:
        return [effect for effect in self.effects if not effect.within]

    @property
    def is_cut(self) -> bool:
        """Whether epochs were cut to equal durations."""
        return any(fitting.as_long_as for fitting in self.fittings)

    @property
    def slips(self) -> list[str]:
        return slips_among(self.experiment.label, self.experiment.names)

    def table(self) -> pd.DataFrame:
        return effect_table(self.effects)

    def shared_time(self) -> float:
        datasets = list({fitting.dataset for fitting in self.fittings})
        return shared_time(datasets, *self.experiment.names) if self.experiment.same_neurons else 0

    def durations_s(self) -> dict[str, float]:
        """Between epochs, each one's for the median neuron."""
        epochs = self.experiment.names if self.experiment.same_neurons else []
        return {
            epoch: float(
                np.median(
                    [total_s(own) for f in self.fittings if f.epoch == epoch for own in f.observed]
                )
            )
            for epoch in epochs
        }


def _sides(scene: Scene, epochs: tuple[str, str], equal: bool) -> dict[str, list[Fitting]]:
    recorded = [fitting for fitting in scene.fittings if fitting.dataset.has_spikes]
    for epoch in epochs:
        windows = (own for f in recorded for own in replace(f, epoch=epoch).observed)
        if not any(map(len, windows)):
            raise NoAnalysisError(f"Nothing was recorded in the epoch {epoch!r}. Check its times.")
    return {
        epoch: [replace(f, epoch=epoch, as_long_as=other if equal else None) for f in recorded]
        for epoch, other in (epochs, epochs[::-1])
    }
