"""Commands in the test's own process, which saves the two seconds that a new one takes to start."""

import pytest

from dashboard.cli.main import main


def exit_code(*arguments):
    """A number, or the message of an error."""
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code or 0


def run_command(home, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TAUSCOPE_HOME", str(home))
        assert exit_code(*arguments) == 0
