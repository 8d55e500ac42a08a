"""From a command's options to the fitted table of neurons."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from dashboard.cli.executors import executor_for
from dashboard.cli.inputs import opened_datasets
from dashboard.cli.option_groups import Estimating, Files, Limits, assignments, given
from dashboard.cli.terminal import progress_display, say
from dashboard.errors import UserError
from dashboard.estimators.base import Settings
from dashboard.estimators.registry import configured
from dashboard.estimators.windows import AUTO, NO_EVENT, TrialSettings, find_event, missing_event
from dashboard.jobs.computations.fitting import (
    Fitting,
    epochs_in,
    estimator_of_tables,
    expected_time,
    trial_events_in,
)
from dashboard.jobs.computations.selection import caveats_of, thresholds_for
from dashboard.phrases import listed
from dashboard.population.inclusion import Thresholds
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.workspace import Workspace


@contextmanager
def fitted(
    workspace: Workspace,
    inputs: list[str],
    files: Files,
    estimating: Estimating,
    *,
    intervals: bool = False,
    hashed: bool = False,
) -> Iterator[dict[Fitting, pd.DataFrame]]:
    """Each dataset's labelled fits. Its spikes can be read until the block ends."""
    values = assignments(estimating.settings, "--set", "bin_ms=5")
    estimator, settings = configured(estimating.estimator, values)
    with opened_datasets(workspace, inputs, files, hashed=hashed) as datasets:
        _check_times(datasets, estimating.epoch, settings)
        if own := estimator_of_tables(datasets):
            estimator, settings = configured(own.name, {})
        fittings = [
            Fitting(item, estimator, settings, estimating.epoch, intervals) for item in datasets
        ]
        for fitting in fittings:
            if fitting.dataset.has_spikes and fitting.cut.alignment:
                say(f"{fitting.dataset.title}: the windows are {fitting.cut.alignment}.")
        for caveat in caveats_of(fittings):
            say(f"Warning: {caveat}")
        if estimator.is_costly and (
            left := [f for f in fittings if f.finished(workspace.cache) is None]
        ):
            say(f"This should take {expected_time(left, estimating.workers)}.")
        work_s = sum(fitting.cost_s for fitting in fittings)
        with (
            executor_for(estimating, work_s, only_fits=True) as pool,
            progress_display() as progress,
        ):
            tables = {fitting: fitting.run(workspace.cache, pool, progress) for fitting in fittings}
        yield tables


def _check_times(datasets: Sequence[Dataset], epoch: str | None, settings: Settings) -> None:
    if epoch is not None and epoch not in (epochs := epochs_in(datasets)):
        known = f"Choose from: {listed(epochs, 20)}" if epochs else "Add --epochs or --trials"
        raise UserError(f"There is no epoch {epoch!r}. {known}.")
    event = settings.event if isinstance(settings, TrialSettings) else AUTO
    if event not in (AUTO, NO_EVENT) and not find_event(event, events := trial_events_in(datasets)):
        raise UserError(f"--set event: {missing_event(event, events)}")


def thresholds_from(limits: Limits, fittings: Collection[Fitting]) -> Thresholds:
    datasets = [fitting.dataset for fitting in fittings]
    return thresholds_for(Thresholds(**given(limits)), next(iter(fittings)).estimator, datasets)
