"""A command that ends when its standard input closes, as it does however the parent dies."""

import os
import signal
import threading

from dashboard.cli.main import main


def _end_with_parent() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    main()
