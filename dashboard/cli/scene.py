"""From a command's options to the library's analysis."""

from collections.abc import Iterator
from contextlib import contextmanager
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
        executors = partial(executor_for, estimating)
        host = Host(
            workspace.cache, workspace.records, progress, executors, estimating.workers, say
        )
        yield analyse(datasets, choices, host, _VOICE)


@contextmanager
def opened_scene(
    inputs: list[str], files: Files, estimating: Estimating, limits: Limits, grouping: Grouping
) -> Iterator[tuple["Scene", Selection]]:
    choices = choices_from(estimating, limits, grouping)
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
