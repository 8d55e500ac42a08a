"""A Dask cluster as a pool's crew.

Its workers only read spike files. Results come back over the network, and this machine alone
writes to the workspace: SQLite files cannot be shared between machines.
"""

import hashlib
import pickle
import threading
import time
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

import dashboard
from dashboard.errors import UserError
from dashboard.phrases import duration
from dashboard.workspace.pool import Call, Worker
from dashboard.workspace.processes import use_one_thread
from dashboard.workspace.settings import configuration

_CONNECT_S = 10
_POLL_S = 0.2
_COUNT_EVERY_S = 1
_CALLS_PER_THREAD = 2  # One to work on, and one that is already on its way.


class Cluster:
    def __init__(self, address: str) -> None:
        self._address, self._most_wait_s = address, configuration().cluster_wait_s
        self._client: Any = None
        self._connecting = threading.Lock()
        self._had_workers_at = 0.0
        self.size = 0

    def connect(self) -> None:
        """Unless it is connected already."""
        try:
            from distributed import Client
        except ImportError:
            raise UserError(
                "A scheduler needs Dask, which is not installed. Install Tauscope with its "
                "cluster extra: pip install '.[cluster]' in its folder."
            ) from None
        with self._connecting:
            if self._client and self._client.status == "running":
                return
            self.close()
            try:
                self._client = Client(self._address, timeout=_CONNECT_S, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise UserError(
                    f"No Dask scheduler answers at {self._address} ({error}). Start one, or give "
                    "the address that it printed, such as tcp://10.0.0.5:8786."
                ) from None
            threading.Thread(target=self._count_threads, args=[self._client], daemon=True).start()

    def close(self) -> None:
        if self._client:
            with suppress(OSError):
                self._client.close(timeout=_CONNECT_S)

    def worker(self) -> AbstractContextManager[Worker]:
        return nullcontext(self._call)

    def _call(self, call: Call, abandoned: threading.Event) -> Any:
        from distributed import KilledWorker

        client, ended, asked_at = self._client, threading.Event(), time.monotonic()
        self._check_connection(client)
        # As bytes, so that the scheduler need not unpack it, nor a worker of another version.
        future = client.submit(_checked, _code_digest(), pickle.dumps(call), pure=False)
        future.add_done_callback(lambda _: ended.set())
        try:
            while not ended.wait(_POLL_S):
                if abandoned.is_set():
                    raise CancelledError
                self._check_connection(client)
                self._check_workers(asked_at)
            return future.result(self._most_wait_s)
        except KilledWorker as error:
            raise BrokenExecutor(str(error)) from None
        except ImportError as error:
            raise UserError(
                f"The cluster lacks a package ({error}). Install Tauscope where its scheduler "
                "and its workers run."
            ) from None
        except (CancelledError, TimeoutError):
            if abandoned.is_set():
                raise
            raise self._lost() from None
        finally:
            future.release()

    def _check_connection(self, client: Any) -> None:
        if client.status != "running":
            raise self._lost()

    def _check_workers(self, asked_at: float) -> None:
        if time.monotonic() - max(asked_at, self._had_workers_at) > self._most_wait_s:
            raise UserError(
                f"The Dask scheduler at {self._address} has had no workers for "
                f"{duration(self._most_wait_s)}. Start some, or raise TAUSCOPE_CLUSTER_WAIT_S. "
                "What was finished is kept."
            )

    def _lost(self) -> UserError:
        return UserError(
            f"The Dask scheduler at {self._address} stopped answering. Start it and try again; "
            "what was finished is kept."
        )

    def _count_threads(self, client: Any) -> None:
        """Workers come and go, as a batch queue grants and ends them."""
        while client.status != "closed":
            with suppress(Exception):
                self.size = _CALLS_PER_THREAD * sum(client.nthreads().values())
                if self.size:
                    self._had_workers_at = time.monotonic()
            time.sleep(_COUNT_EVERY_S)


def _checked(code_digest: str, call: bytes) -> Any:
    """Runs on the cluster."""
    if code_digest != _code_digest():
        # Its results would be cached as if this version had computed them.
        raise UserError(
            "A worker of the cluster runs another version of Tauscope. Install the same one "
            "everywhere, and restart the workers."
        )
    unpacked = pickle.loads(call)
    use_one_thread()
    try:
        return unpacked()
    except (FileNotFoundError, PermissionError) as error:
        raise UserError(
            f"A worker of the cluster cannot read {error.filename} ({error.strerror}). Put "
            "TAUSCOPE_HOME on storage that the workers see at the same path, as the same user."
        ) from None


@cache
def _code_digest() -> str:
    root = Path(dashboard.__file__).parent
    sources = sorted(path.read_text(encoding="utf-8") for path in root.rglob("*.py"))
    return hashlib.sha256("".join(sources).encode()).hexdigest()
