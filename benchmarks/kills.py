"""Kills parts of a server at random moments of import, fit and review, and checks what is left."""

import random
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count, cycle, islice
from pathlib import Path

import numpy as np
import psutil
import requests

from benchmarks.client import Client
from benchmarks.cohorts import simulated_train, store_cohort, write_csv
from benchmarks.processes import Server, eventually, is_alive, job_workers, under_gunicorn
from dashboard.jobs.queue import State, queue_of
from dashboard.workspace.workspace import Workspace

EVERYTHING, MASTER, WEB_WORKER, JOB_WORKERS = "everything", "master", "web worker", "job workers"

_N_KILLS = 20
_PLAN = [
    (activity, victim)
    for victim in (EVERYTHING, WEB_WORKER, JOB_WORKERS, MASTER)
    for activity in ("import", "fit", "review")
    if (activity, victim) != ("review", JOB_WORKERS)
]
_MOST_REPEATS = 200
_VERDICTS_IN_A_ROW = 20


class Lab:
    """A user who works without pause, and remembers what the server confirmed."""

    def __init__(self, folder: Path, n_neurons: int) -> None:
        self.workspace, self._file = Workspace(folder / "home"), folder / "spikes.csv"
        rng = np.random.default_rng(0)
        self._trains = [simulated_train(rng, 10_000) for _ in range(50)]
        write_csv(self._file, self._trains)
        self._cohort = store_cohort(self.workspace, n_neurons, 500).id
        self._numbers = count()
        self._first_fits: np.ndarray | None = None
        self.uploads: set[str] = set()
        self.datasets: set[str] = set()
        self.fits: dict[str, bool] = {}
        """By query: whether it was seen to end."""
        self.verdicts: dict[int, tuple[str, str]] = {}

    def activity(self, name: str) -> Callable[[Client], None]:
        return {"import": self._import, "fit": self._fit, "review": self._review}[name]

    def _import(self, client: Client) -> None:
        self.uploads.add(upload_id := client.upload(self._file))
        self.datasets.add(client.add(upload_id, upload_id))

    def _fit(self, client: Client) -> None:
        # No neuron comes near this limit, so every such fit is new work with the same result.
        query = f"data={self._cohort}&set.following_spikes={10_000 + next(self._numbers)}"
        client.count(query)
        self.fits[query] = False
        self._check_fits(client, query)

    def _review(self, client: Client) -> None:
        for number in islice(self._numbers, _VERDICTS_IN_A_ROW):
            row, verdict = number % 1000, (("accept", "reject")[number % 2], f"note {number}")
            self.verdicts.pop(row, None)  # Unless it is confirmed, either verdict may stand.
            client.judge("demo", row, *verdict)
            self.verdicts[row] = verdict

    def check(self, client: Client) -> None:
        """Raises unless all that was confirmed is there, and every job ends without being asked."""
        jobs, datasets = queue_of(self.workspace), self.workspace.datasets
        eventually(lambda: not jobs.active())
        assert {job.state for job in jobs.ended(86_400)} <= {State.DONE}, jobs.ended(86_400)
        assert self.verdicts.items() <= client.verdicts("demo").items()
        for query in self.fits:
            assert "neurons included" in client.count(query), f"{query} is not fitted"
        for query in [query for query, seen in self.fits.items() if not seen]:
            self._check_fits(client, query)
        for upload_id in self.uploads - set(datasets.ids()):
            self.datasets.add(client.add(upload_id, upload_id))
        assert self.datasets <= set(datasets.ids())
        written = np.concatenate([np.unique(train.round(6)) for train in self._trains])
        for dataset_id in set(datasets.ids()) - {"demo", self._cohort}:
            assert np.allclose(datasets.get(dataset_id).spikes.load().times_s, written, 0, 1e-9)

    def _check_fits(self, client: Client, query: str) -> None:
        numbers = client.fits(query)[["tau_ms", "latency_ms", "r2"]].to_numpy()
        if self._first_fits is None:
            self._first_fits = numbers
        np.testing.assert_array_equal(numbers, self._first_fits)
        self.fits[query] = True


def survive(lab: Lab, plan: Sequence[tuple[str, str]], say: Callable[[str], None]) -> None:
    rng = random.Random(0)
    with ExitStack() as stack:
        server = stack.enter_context(under_gunicorn(lab.workspace.home))
        for activity, victim in plan:
            moment = _kill_during(lab, server, activity, victim, rng.random())
            assert "Traceback" not in server.log.read_text(), server.log.read_text()
            if victim in (EVERYTHING, MASTER):
                stack.close()
                server = stack.enter_context(under_gunicorn(lab.workspace.home))
            lab.check(Client(server.url))
            say(f"Killed {victim} during {activity} ({moment}): intact.")


def _kill_during(lab: Lab, server: Server, activity: str, victim: str, share: float) -> str:
    """The activity is timed once, then repeated and cut off after `share` of that time."""
    client, act, killed = Client(server.url), lab.activity(activity), threading.Event()
    started = time.monotonic()
    act(client)
    delay_s = share * (time.monotonic() - started)

    def repeat() -> None:
        with suppress(requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
            for _ in range(_MOST_REPEATS):
                if not killed.is_set():
                    act(client)

    with ThreadPoolExecutor(1) as thread:
        user = thread.submit(repeat)
        time.sleep(delay_s)
        jobs = [f"a job at {job.share:.0%}" for job in queue_of(lab.workspace).active()]
        try:
            _kill(server, victim, killed.set)
        finally:
            killed.set()
        user.result()
    return ", ".join([f"after {delay_s:.2f} s", *jobs])


def _kill(server: Server, victim: str, when_dead: Callable[[], None]) -> None:
    """Raises if a process that one of the killed had started lives on."""
    master = psutil.Process(server.process.pid)
    victims = {
        EVERYTHING: [master, *master.children(recursive=True)],
        MASTER: [master],
        WEB_WORKER: [max(master.children(), key=lambda worker: len(worker.children()))],
        JOB_WORKERS: job_workers(master.pid),
    }[victim]
    doomed = {*victims, *(child for own in victims for child in own.children(recursive=True))}
    for process in victims:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    when_dead()
    eventually(lambda: not any(map(is_alive, doomed)), 60)


def main() -> None:
    plan = list(islice(cycle(_PLAN), _N_KILLS))
    with tempfile.TemporaryDirectory() as name:
        lab = Lab(Path(name), n_neurons=12_000)
        survive(lab, plan, lambda line: print(line, flush=True))
    print(f"{len(plan)} kills: {dict(Counter(activity for activity, _ in plan))}. No orphan.")
    print(
        f"Intact: {len(lab.datasets)} imports, {len(lab.fits)} fits, {len(lab.verdicts)} verdicts."
    )


if __name__ == "__main__":
    main()
