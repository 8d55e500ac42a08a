"""From a command's INPUT arguments to datasets and their fits."""

import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dashboard.cli.option_groups import Estimating, Limits, Reading, given
from dashboard.cli.terminal import progress_display, say
from dashboard.errors import UserError
from dashboard.estimators.registry import find_estimator
from dashboard.phrases import listed
from dashboard.population.inclusion import Thresholds
from dashboard.population.neuron_table import combine
from dashboard.readers.options import ReadOptions
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.fitting import Fitting
from dashboard.workspace.importing import draft_dataset, name_for
from dashboard.workspace.workers import available_cores, process_pool
from dashboard.workspace.workspace import Workspace

_WORTH_PROCESSES_S = 3


@contextmanager
def opened_datasets(
    workspace: Workspace, inputs: list[str], reading: Reading
) -> Iterator[list[Dataset]]:
    """Stored datasets as they are, and files as drafts that last until the block ends."""
    workspace.scratch.sweep()
    with ExitStack() as stack:
        datasets: dict[str, Dataset] = {}
        for text in dict.fromkeys(inputs):
            if text and Path(text).exists():
                scratch = stack.enter_context(workspace.scratch.folder())
                dataset = _draft(Path(text), reading, scratch)
            else:
                dataset = _stored(workspace, text, reading)
            if dataset.id in datasets:
                dataset = replace(dataset, id=text)
            datasets[dataset.id] = dataset
            for note in dataset.manifest.notes:
                say(f"Note on {dataset.title}: {note}")
        yield list(datasets.values())


def fitted_table(
    workspace: Workspace, inputs: list[str], reading: Reading, estimating: Estimating
) -> pd.DataFrame:
    estimator = find_estimator(estimating.estimator)
    settings = estimator.parse_settings(dict(map(_key_and_value, estimating.settings or [])))
    if any(Path(text).exists() for text in inputs):
        # Parsing leaves the interpreter free, so the kernels can load meanwhile.
        threading.Thread(target=estimator.warm_up, args=[settings]).start()
    with opened_datasets(workspace, inputs, reading) as datasets, ExitStack() as stack:
        fittings = [Fitting(dataset, estimator, settings) for dataset in datasets]
        work_s = sum(fitting.costs_s.sum() for fitting in fittings if fitting.dataset.has_spikes)
        pool = stack.enter_context(_executor(estimating.workers, work_s))
        progress = stack.enter_context(progress_display())
        return combine([fitting.run(workspace.cache, pool, progress) for fitting in fittings])


def thresholds_from(limits: Limits) -> Thresholds:
    return Thresholds(**given(limits))


def check_output(output: Path, inputs: list[str], reading: Reading) -> None:
    """Refuse before the work, not after it."""
    if output.is_dir():
        raise UserError(f"{output} is a folder. Give -o a file's name.")
    if not output.resolve().parent.is_dir():
        raise UserError(f"{output}: the folder {output.parent} does not exist. Create it first.")
    paths = [Path(text) for text in inputs] + [p for p in (reading.units, reading.trials) if p]
    own_files = ("spikes.csv", "spikes.csv.gz", "units.csv", "trials.csv")
    paths += [path / name for path in paths for name in own_files]
    if output.exists() and any(path.exists() and path.samefile(output) for path in paths):
        raise UserError(f"{output} is one of the inputs. Give -o another name.")


def _executor(workers: int | None, work_s: float) -> AbstractContextManager[Executor]:
    """Processes take a second to start, so a short job uses threads: the kernels allow it."""
    if workers == 1 or (workers is None and work_s < _WORTH_PROCESSES_S):
        return ThreadPoolExecutor(workers or available_cores())
    return process_pool(workers or available_cores())


def _draft(path: Path, reading: Reading, scratch: Path) -> Dataset:
    options = ReadOptions(
        **{k: v for k, v in given(reading).items() if k not in ("units", "trials")}
    )
    with progress_display() as progress:
        return draft_dataset(
            path,
            name_for(path),
            options,
            scratch,
            progress,
            units=reading.units,
            trials=reading.trials,
        )


def _stored(workspace: Workspace, name: str, reading: Reading) -> Dataset:
    dataset = workspace.datasets.find(name)
    if dataset is None:
        raise UserError(
            f"{name}: there is no such file, folder or stored dataset. "
            f"The stored datasets are: {listed(workspace.datasets.ids())}."
        )
    if given(reading):
        say(f"Note on {dataset.title}: it is already stored, so options for reading do not apply.")
    return dataset


def _key_and_value(assignment: str) -> tuple[str, str]:
    key, equals, value = assignment.partition("=")
    if not equals:
        raise UserError(f"--set {assignment}: write it as KEY=VALUE, such as bin_ms=5.")
    return key.strip(), value.strip()
