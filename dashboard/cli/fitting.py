"""From a command's options to the fitted table of neurons."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from dashboard.cli.executors import executor_for
from dashboard.cli.inputs import opened_datasets
from dashboard.cli.option_groups import Estimating, Files, Limits, assignments, given
from dashboard.cli.terminal import progress_display, say
from dashboard.errors import UserError
from dashboard.estimators.registry import find_estimator
from dashboard.phrases import listed
from dashboard.population.inclusion import Thresholds
from dashboard.workspace.fitting import Fitting, epochs_in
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
    estimator = find_estimator(estimating.estimator)
    settings = estimator.parse_settings(assignments(estimating.settings, "--set", "bin_ms=5"))
    if any(Path(text).exists() for text in inputs):
        # Parsing leaves the interpreter free, so the kernels can load meanwhile.
        threading.Thread(target=estimator.warm_up, args=[settings]).start()
    with opened_datasets(workspace, inputs, files, hashed=hashed) as datasets:
        if estimating.epoch is not None and estimating.epoch not in (epochs := epochs_in(datasets)):
            known = f"Choose from: {listed(epochs, 20)}" if epochs else "Add --epochs or --trials"
            raise UserError(f"There is no epoch {estimating.epoch!r}. {known}.")
        fittings = [
            Fitting(item, estimator, settings, estimating.epoch, intervals) for item in datasets
        ]
        for caveat in filter(None, (fitting.caveat for fitting in fittings)):
            say(f"Warning: {caveat}")
        work_s = sum(fitting.cost_s for fitting in fittings)
        with executor_for(estimating, work_s) as pool, progress_display() as progress:
            tables = {fitting: fitting.run(workspace.cache, pool, progress) for fitting in fittings}
        yield tables


def thresholds_from(limits: Limits) -> Thresholds:
    return Thresholds(**given(limits))
