"""How long work will keep someone waiting, so that they can be told before it starts."""

from dashboard.jobs.executors.cores import available_cores
from dashboard.phrases import duration

LONG_WAIT_S = 60


def long_wait(cost_s: float, n_workers: int | None = None) -> str:
    """Such as "about 13 min", for work of `cost_s` on one core. Empty if it is under a minute."""
    wait_s = cost_s / (n_workers or available_cores())
    return f"about {duration(float(f'{wait_s:.2g}'))}" if wait_s > LONG_WAIT_S else ""
