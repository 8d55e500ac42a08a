"""Worker processes."""

import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from dashboard.errors import UserError

Key = TypeVar("Key")
Result = TypeVar("Result")

_HEARTBEAT_S = 0.2
_TASKS_IN_FLIGHT = 256


def available_cores() -> int:
    """`TAUSCOPE_WORKERS`, or else the cores that this process may use."""
    if configured := os.environ.get("TAUSCOPE_WORKERS"):
        if not configured.isdecimal() or int(configured) < 1:
            raise UserError(f"TAUSCOPE_WORKERS is {configured!r}. Set it to 1 or more.")
        return int(configured)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, 61)  # Windows allows a pool no more.


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """If the block raises, the workers are killed rather than waited for."""
    spawn = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, spawn, initializer=_prepare_worker)
    # Python 3.14 has kill_workers() for this. Without it, a worker that was starting when
    # another died is never stopped, and shutting down waits for it forever.
    processes = pool._processes
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        for process in list(processes.values()):
            process.kill()
        raise
    pool.shutdown()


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
    try:
        while True:
            for key, arguments in islice(waiting, _TASKS_IN_FLIGHT - len(running)):
                running[executor.submit(function, *arguments)] = key
            if not running:
                return
            heartbeat()
            for future in wait(running, _HEARTBEAT_S, FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def _prepare_worker() -> None:
    # The variables reach libraries that load later; threadpoolctl reaches those already loaded.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        multiprocessing.connection.wait([parent.sentinel])
        os._exit(1)
