"""Where computations run and are kept, for a caller that waits for them."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from dashboard.jobs.computations.base import Computation
from dashboard.jobs.computations.waits import long_wait
from dashboard.readers.options import Progress
from dashboard.workspace.cache import TableCache
from dashboard.workspace.records import Records

ExecutorFor = Callable[[float, bool], AbstractContextManager[Executor | None]]
"""Given the seconds of work, and whether that is only fitting."""


def _right_here(work_s: float, only_fits: bool) -> AbstractContextManager[None]:
    return nullcontext()


@dataclass(frozen=True)
class Host:
    cache: TableCache
    records: Records
    progress: Progress
    executor_for: ExecutorFor = _right_here
    n_workers: int | None = None
    """None for every core."""
    say: Callable[[str], None] = lambda message: None

    def announce(self, stage: str, cost_s: float) -> None:
        if wait := long_wait(cost_s, self.n_workers):
            self.say(f"{stage} will take {wait}.")

    def obtain(self, work: Computation[Any]) -> Any:
        if (result := work.finished(self.cache)) is not None:
            return result
        self.announce(work.stage, work.cost_s)
        with self.executor_for(work.cost_s, False) as executor:
            return work.run(self.cache, executor, self.progress)
