"""From datasets and choices to judged fits, and on to what the sections are drawn from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
from pydantic import ValidationError

from dashboard.errors import UserError
from dashboard.estimators.registry import configured
from dashboard.jobs.computations.fitting import Fitting, estimator_of_tables, expected_time
from dashboard.jobs.computations.host import Host
from dashboard.jobs.computations.selection import (
    Selection,
    caveats_of,
    in_regions,
    no_neurons,
    thresholds_for,
)
from dashboard.library import choices as typed
from dashboard.library.choices import Choices
from dashboard.phrases import listed
from dashboard.population.inclusion import Thresholds
from dashboard.population.labels import NO_LABEL, label_names
from dashboard.recording.conditions import Conditions
from dashboard.workspace.dataset import Dataset

if TYPE_CHECKING:
    from dashboard.findings.section import Scene


@dataclass(frozen=True)
class Voice:
    """How the user is told things."""

    say: Callable[[str], None]
    note: Callable[[str], None]
    warn: Callable[[str], None]


@dataclass(frozen=True)
class Analysis:
    selection: Selection
    table: pd.DataFrame
    """The selection's neurons, with inclusion."""
    choices: Choices
    host: Host

    def scene(self) -> "Scene":
        from dashboard.findings.section import Options
        from dashboard.findings.waiting import waiting_scene

        if not self.selection.fittings:
            return waiting_scene(self.selection, self.table, Options(), self.host)
        labels = label_names(self.table)
        options = Options(
            group=typed.known_label(self.choices.group_by, labels, "--group-by"),
            colour=typed.known_label(self.choices.colour_by, [*labels, NO_LABEL], "--colour-by"),
        )
        return waiting_scene(self.selection, self.table, options, self.host)


def analyse(datasets: Sequence[Dataset], choices: Choices, host: Host, voice: Voice) -> Analysis:
    if choices.maps_suffice and all(item.has_maps for item in datasets):
        selection = Selection((), (), Thresholds(), maps=tuple(datasets))
        return Analysis(selection, no_neurons(), choices, host)
    selection = selected(datasets, choices, host, voice)
    _announce(selection.fittings, host, voice)
    with host.executor_for(sum(fitting.cost_s for fitting in selection.fittings), True) as executor:
        tables = [own.run(host.cache, executor, host.progress) for own in selection.fittings]
    table = selection.judged(in_regions(tables, selection.regions), host.records)
    return Analysis(selection, table, choices, host)


def selected(datasets: Sequence[Dataset], choices: Choices, host: Host, voice: Voice) -> Selection:
    """Every choice is checked here, before the work."""
    maps = [item for item in datasets if item.has_maps]
    if not (datasets := [item for item in datasets if not item.has_maps]):
        raise UserError(
            f"{listed(item.title for item in maps)}: these are maps of input, which have no "
            "timescales. Give them to tauscope circuits, or give spikes or fits here."
        )
    estimator, settings = configured(choices.estimator, choices.settings)
    epoch = None if choices.epoch is None else typed.known_epoch(choices.epoch, datasets)
    typed.check_events(settings, datasets)
    if own := estimator_of_tables(datasets):
        estimator, settings = configured(own.name, {})
    regions: tuple[str, ...] = ()
    where: Conditions = ()
    if choices.regions or choices.where:
        neurons = typed.neurons_in(datasets)
        if choices.regions:
            regions = typed.known_regions(choices.regions, neurons, voice.note)
            neurons = neurons[neurons["region"].isin(regions)]
        where = typed.neuron_conditions(choices.where, neurons)
    trials = choices.trials_where and typed.trial_conditions(choices.trials_where, datasets)
    fittings = [
        Fitting(item.keeping(trials), estimator, settings, epoch, choices.intervals)
        for item in datasets
    ]
    thresholds = thresholds_for(_thresholds(choices), estimator, datasets)
    return Selection.now(host.records, fittings, regions, thresholds, where, maps)


def _thresholds(choices: Choices) -> Thresholds:
    try:
        return Thresholds(**choices.limits)
    except ValidationError as error:
        raise UserError(mistake_in(error)) from None


def mistake_in(error: ValidationError) -> str:
    problem = error.errors()[0]
    flag = str(problem["loc"][0]).replace("_", "-")
    return f"--{flag} {problem['msg'].removeprefix('Input ').partition(', unable')[0]}."


def _announce(fittings: Sequence[Fitting], host: Host, voice: Voice) -> None:
    recorded = [fitting for fitting in fittings if fitting.dataset.has_spikes]
    for fitting in recorded:
        if fitting.cut.alignment:
            voice.say(f"{fitting.dataset.title}: the windows are {fitting.cut.alignment}.")
    for caveat in caveats_of(fittings):
        voice.warn(caveat)
    left = [fitting for fitting in recorded if fitting.key not in host.cache]
    if left and fittings[0].estimator.is_costly:
        host.say(f"This should take {expected_time(left, host.n_workers)}.")
    else:
        host.announce("Fitting", sum(fitting.cost_s for fitting in left))
