"""What the runner needs of an executor whose workers serve several jobs."""

import threading
import time
from abc import ABC, abstractmethod
from concurrent.futures import Executor

_NOTICEABLE_WAIT_S = 1


class Share(Executor, ABC):
    """One job's part of the workers. If its `with` block raises, running calls are stopped."""

    def __init__(self) -> None:
        self.served_at = time.monotonic()
        self.abandoned = threading.Event()

    @property
    @abstractmethod
    def is_unserved(self) -> bool: ...

    @property
    def is_kept_waiting(self) -> bool:
        return self.is_unserved and time.monotonic() - self.served_at > _NOTICEABLE_WAIT_S

    @abstractmethod
    def abandon(self) -> None:
        """From any thread: cancel its calls, and refuse more."""

    def __exit__(self, kind: object, *_: object) -> None:
        self.shutdown(cancel_futures=kind is not None)
