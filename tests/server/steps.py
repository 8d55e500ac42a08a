"""Calls for workers to make. Files tell the test how far they are, and tell them when to go on."""

import os
import signal
import time


def held(folder, name):
    """Leaves a file named for itself and its process, then waits until the test lets it go."""
    (folder / f"{name}.{os.getpid()}.began").touch()
    deadline = time.monotonic() + 180
    while not any((folder / f"{own}.go").exists() for own in (name, "all")):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return os.getpid()


def begun(folder, name="*"):
    """The processes in which such a call began."""
    return [int(path.name.split(".")[1]) for path in folder.glob(f"{name}.*.began")]


def let_go(folder, name="all"):
    (folder / f"{name}.go").touch()


def die():
    os.kill(os.getpid(), signal.SIGKILL)
