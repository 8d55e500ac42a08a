"""Where a command's work runs."""

from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager

from dashboard.cli.option_groups import Estimating
from dashboard.workspace.processes import use_one_thread
from dashboard.workspace.settings import configuration
from dashboard.workspace.workers import available_cores, cluster_pool, process_pool

_WORTH_PROCESSES_S = 3


def executor_for(estimating: Estimating, work_s: float) -> AbstractContextManager[Executor]:
    """Processes take a second to start, so a short job uses threads: the kernels allow it."""
    if address := estimating.scheduler or configuration().scheduler:
        return cluster_pool(address)
    workers = estimating.workers
    if workers == 1 or (workers is None and work_s < _WORTH_PROCESSES_S):
        use_one_thread()  # As in a worker: BLAS rounds differently on more.
        return ThreadPoolExecutor(workers or available_cores())
    return process_pool(workers or available_cores())
