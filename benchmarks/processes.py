"""Run Tauscope as a user does, and watch its time and memory."""

import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

TAUSCOPE = (sys.executable, "-m", "dashboard")


@dataclass
class Usage:
    seconds: float = 0
    peak_private_mb: float = 0
    """Of the hungriest process."""


@contextmanager
def watching(pid: int, memory: bool = True) -> Iterator[Usage]:
    """Sample a process and its descendants ten times a second, which slows them a little."""
    usage, finished, started = Usage(), threading.Event(), time.perf_counter()

    def sample() -> None:
        while memory and not finished.wait(0.1):
            with suppress(psutil.Error):
                root = psutil.Process(pid)
                for process in (root, *root.children(recursive=True)):
                    private_mb = process.memory_full_info().uss / 1e6
                    usage.peak_private_mb = max(usage.peak_private_mb, private_mb)

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield usage
    finally:
        finished.set()
        usage.seconds = time.perf_counter() - started


def run_command(home: Path, *arguments: object, watch_memory: bool = True) -> Usage:
    command = [*TAUSCOPE, *map(str, arguments)]
    environment = os.environ | {"TAUSCOPE_HOME": str(home)}
    with (
        subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process,
        watching(process.pid, watch_memory) as usage,
    ):
        messages = process.communicate()[1]
    if process.returncode:
        raise RuntimeError(messages)
    return usage


@dataclass(frozen=True)
class Server:
    url: str
    process: subprocess.Popen[bytes]
    log: Path


@contextmanager
def serving(
    home: Path, command: tuple[str, ...] = TAUSCOPE, settings: Mapping[str, str] | None = None
) -> Iterator[Server]:
    home.mkdir(parents=True, exist_ok=True)
    log = home / "server.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            [*command, "--port", "0", "--no-browser"],
            env={**os.environ, "TAUSCOPE_HOME": str(home), **(settings or {})},
            cwd=home,
            stdout=output,
            stderr=output,
        )
    try:
        deadline = time.monotonic() + 180
        while not (address := re.search(r"is at (\S+)/ ", log.read_text())):
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"The server did not start:\n{log.read_text()}")
            time.sleep(0.1)
        yield Server(address[1], process, log)
    finally:
        process.terminate()
        process.wait()
