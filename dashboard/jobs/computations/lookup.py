"""Ask whether a computation is done, without starting it."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from dashboard.jobs.computations.base import Computation
from dashboard.readers.options import Progress
from dashboard.workspace.cache import TableCache


@dataclass(frozen=True)
class IsDone:
    """A computation that is always finished, so it never becomes a job."""

    work: Computation[Any]
    kind = key = stage = ""
    cost_s = 0.0

    def request(self) -> dict[str, Any]:
        return {}

    def finished(self, cache: TableCache) -> bool:
        return self.work.finished(cache) is not None

    def run(self, cache: TableCache, executor: Executor | None, progress: Progress) -> bool:
        return self.finished(cache)
