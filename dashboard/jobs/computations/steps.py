"""Running a computation's steps, with progress, and resuming where it stopped."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

_HEARTBEAT_S = 0.2
_MOST_IN_FLIGHT = 4096  # An adaptive cluster asks for a core for every 5 s of work that it sees.


@dataclass(frozen=True)
class Step:
    """One call in a worker. Keep it to about a second, since a cancel waits for it."""

    function: Callable[..., Any]
    """At the top level of a module, so that a worker can import it."""
    arguments: tuple[Any, ...]
    """Small: a `SpikeFile`, never the spikes."""
    cost_s: float


def run_steps(
    steps: Sequence[Step],
    executor: Executor | None,
    report: Callable[[float], None],
    recall: Callable[[int], Any] = lambda index: None,
    keep: Callable[[int, Any], None] = lambda index, result: None,
) -> list[Any]:
    """Their results, in their order. Without an executor they run here.

    `report` is told the share that is done several times a second, and may raise to abandon the
    rest. `keep` gets each result as it comes, and a step whose result `recall` gives is skipped.
    """
    done = {index: kept for index in range(len(steps)) if (kept := recall(index)) is not None}
    left = {index: step for index, step in enumerate(steps) if index not in done}
    done_s, all_s = sum(steps[i].cost_s for i in done), sum(step.cost_s for step in steps) or 1

    def heartbeat() -> None:
        report(done_s / all_s)

    for index, result in _as_they_end(left, executor, heartbeat):
        keep(index, result)
        done[index] = result
        done_s += steps[index].cost_s
    return [done[index] for index in range(len(steps))]


def _as_they_end(
    steps: Mapping[int, Step], executor: Executor | None, heartbeat: Callable[[], None]
) -> Iterator[tuple[int, Any]]:
    waiting = iter(steps.items())
    if executor is None:
        for index, step in waiting:
            heartbeat()
            yield index, step.function(*step.arguments)
        return
    running: dict[Future[Any], int] = {}
    ended: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        while True:
            for index, step in islice(waiting, _MOST_IN_FLIGHT - len(running)):
                running[future := executor.submit(step.function, *step.arguments)] = index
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
