"""Where a command's work runs."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

from dashboard.cli.option_groups import Estimating
from dashboard.imports import ANALYSES, import_ahead
from dashboard.workspace.processes import use_one_thread
from dashboard.workspace.settings import configuration
from dashboard.workspace.workers import available_cores, cluster_pool, process_pool

_WORTH_PROCESSES_S = 3


def executor_for(
    estimating: Estimating, work_s: float, only_fits: bool = False
) -> AbstractContextManager[Executor]:
    """Processes take a second to start, so a short job uses threads: the kernels allow it."""
    if address := estimating.scheduler or configuration().scheduler:
        return cluster_pool(address)
    workers = estimating.workers
    if workers == 1 or (workers is None and work_s < _WORTH_PROCESSES_S):
        use_one_thread()  # As in a worker: BLAS rounds differently on more.
        return _Threads(workers or available_cores(), ("estimators",) if only_fits else ANALYSES)
    return process_pool(workers or available_cores())


class _Threads(ThreadPoolExecutor):
    def __init__(self, n_threads: int, packages: tuple[str, ...]) -> None:
        super().__init__(n_threads)
        self._packages = packages

    def submit(self, function: Callable[..., Any], /, *values: Any, **named: Any) -> Future[Any]:
        import_ahead(*self._packages)  # Only now, so that a cached command stays quick.
        return super().submit(function, *values, **named)
