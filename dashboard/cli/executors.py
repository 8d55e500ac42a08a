"""Where a command's work runs."""

from concurrent.futures import Executor
from contextlib import AbstractContextManager

from dashboard.cli.option_groups import Estimating
from dashboard.jobs.executors.cluster import on_cluster
from dashboard.jobs.executors.cores import available_cores, use_one_thread
from dashboard.jobs.executors.processes import on_processes
from dashboard.jobs.executors.threads import on_threads
from dashboard.workspace.settings import configuration

_WORTH_PROCESSES_S = 3


def executor_for(
    estimating: Estimating, work_s: float, only_fits: bool = False
) -> AbstractContextManager[Executor]:
    """Processes take a second to start, so a short job uses threads: the kernels allow it."""
    if address := estimating.scheduler or configuration().scheduler:
        return on_cluster(address)
    workers = estimating.workers
    if workers == 1 or (workers is None and work_s < _WORTH_PROCESSES_S):
        use_one_thread()  # For what the command computes afterwards, too.
        return on_threads(workers, only_fits)
    return on_processes(workers or available_cores())
