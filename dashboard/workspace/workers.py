"""Executors, and running many calls on one."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import closing, contextmanager
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from dashboard.workspace.cluster import Cluster
from dashboard.workspace.pool import Pool
from dashboard.workspace.settings import configuration

Key = TypeVar("Key")
Result = TypeVar("Result")

_HEARTBEAT_S = 0.2
_TASKS_IN_FLIGHT = 4096  # An adaptive cluster asks for a core for every 5 s of work that it sees.


def available_cores() -> int:
    """`TAUSCOPE_WORKERS`, or else the cores that this process may use."""
    if configured := configuration().workers:
        return configured
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """If the block raises, the workers are killed rather than waited for."""
    with Pool(workers) as pool, pool.share() as executor:
        yield executor


@contextmanager
def cluster_pool(address: str) -> Iterator[Executor]:
    """The workers of the Dask scheduler at `address`."""
    with closing(Cluster(address)) as cluster, cluster.share() as executor:
        cluster.connect()
        yield executor


def run_tasks(
    executor: Executor | None,
    function: Callable[..., Result],
    tasks: Iterable[tuple[Key, tuple[Any, ...]]],
    heartbeat: Callable[[], None],
) -> Iterator[tuple[Key, Result]]:
    """Call `function` with each task's arguments, here if `executor` is None; yield as they end.

    `heartbeat` runs several times a second while waiting, and may raise to abandon the rest.
    """
    if executor is None:
        for key, arguments in tasks:
            heartbeat()
            yield key, function(*arguments)
        return
    waiting = iter(tasks)
    running: dict[Future[Result], Key] = {}
    ended: SimpleQueue[Future[Result]] = SimpleQueue()
    try:
        while True:
            for key, arguments in islice(waiting, _TASKS_IN_FLIGHT - len(running)):
                running[future := executor.submit(function, *arguments)] = key
                future.add_done_callback(ended.put)
            if not running:
                return
            heartbeat()
            try:
                future = ended.get(timeout=_HEARTBEAT_S)
            except Empty:
                continue
            yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
