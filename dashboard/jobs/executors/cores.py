"""How many steps run at once, and keeping each to one core."""

import os
from functools import cache

from threadpoolctl import threadpool_limits

from dashboard.workspace.settings import configuration


def available_cores() -> int:
    """`TAUSCOPE_WORKERS`, or else the cores that this process may use."""
    if configured := configuration().workers:
        return configured
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def use_one_thread() -> None:
    """For good, so only in a process of our own. BLAS rounds differently on more threads."""
    # The variables reach libraries that load later; threadpoolctl reaches those already loaded.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    threadpool_limits(1)
