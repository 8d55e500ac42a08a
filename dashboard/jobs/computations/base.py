"""Slow work whose result is cached: what pages, commands and the report all ask for alike."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Protocol, TypeVar

from dashboard.readers.options import Progress
from dashboard.workspace.cache import TableCache

Result_co = TypeVar("Result_co", covariant=True)


class Computation(Protocol[Result_co]):
    @property
    def kind(self) -> str:
        """The kind of job that does it."""

    @property
    def key(self) -> str:
        """Equal for equal work."""

    @property
    def stage(self) -> str:
        """What a progress bar says."""

    @property
    def cost_s(self) -> float:
        """Roughly, on one core."""

    def request(self) -> dict[str, Any]:
        """As JSON, from which its job rebuilds it."""

    def finished(self, cache: TableCache) -> Result_co | None: ...

    def run(
        self, cache: TableCache, executor: Executor | None, progress: Progress
    ) -> Result_co: ...


Obtain = Callable[[Computation[Any]], Any]
"""Gives a computation's result, whether by waiting for it or by raising until it is there."""
