"""From a command's options to the library's analysis."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from dashboard.cli.executors import executor_for
from dashboard.cli.inputs import opened_datasets
from dashboard.cli.option_groups import Estimating, Files, Grouping, Limits, assignments, given
from dashboard.cli.terminal import progress_display, say
from dashboard.estimators.registry import configured
from dashboard.jobs.computations.host import Host
from dashboard.jobs.computations.selection import Selection
from dashboard.library.analysis import Analysis, Voice, analyse
from dashboard.library.choices import Choices
from dashboard.readers.options import Progress
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.workspace import Workspace

if TYPE_CHECKING:
    from dashboard.findings.section import Scene

_VOICE = Voice(say, lambda text: say(f"Note: {text}"), lambda text: say(f"Warning: {text}"))


@contextmanager
def opened_analysis(
    inputs: list[str], files: Files, estimating: Estimating, choices: Choices, *, hashed: bool
) -> Iterator[Analysis]:
    """Its spikes can be read until the block ends."""
    configured(choices.estimator, choices.settings)  # A slip shows before the files are read.
    workspace = Workspace()
    with (
        opened_datasets(workspace, inputs, files, hashed=hashed) as datasets,
        progress_display() as progress,
    ):
        yield analyse(datasets, choices, _host(workspace, estimating, progress), _VOICE)


def analysed(
    workspace: Workspace, datasets: list[Dataset], estimating: Estimating, choices: Choices
) -> Analysis:
    with progress_display() as progress:
        return analyse(datasets, choices, _host(workspace, estimating, progress), _VOICE)


def _host(workspace: Workspace, estimating: Estimating, progress: Progress) -> Host:
    executors = partial(executor_for, estimating)
    return Host(workspace.cache, workspace.records, progress, executors, estimating.workers, say)


@contextmanager
def opened_scene(
    inputs: list[str],
    files: Files,
    estimating: Estimating,
    limits: Limits,
    grouping: Grouping,
    *,
    maps_suffice: bool = False,
) -> Iterator[tuple["Scene", Selection]]:
    choices = replace(choices_from(estimating, limits, grouping), maps_suffice=maps_suffice)
    with opened_analysis(inputs, files, estimating, choices, hashed=True) as analysis:
        yield analysis.scene(), analysis.selection


def choices_from(
    estimating: Estimating, limits: Limits, grouping: Grouping, intervals: bool = False
) -> Choices:
    return Choices(
        estimator=estimating.estimator,
        settings=dict(assignments(estimating.settings, "--set", "bin_ms=5")),
        epoch=estimating.epoch,
        trials_where=assignments(estimating.trials_where, "--trials-where", "correct=1"),
        intervals=intervals,
        limits={name: limit for name, limit in given(limits).items() if name != "where"},
        regions=[grouping.regions] if grouping.regions else [],
        where=assignments(limits.where, "--where", "genotype=KO"),
        group_by=grouping.group_by,
        colour_by=grouping.colour_by,
    )
