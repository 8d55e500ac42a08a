"""The `tauscope` command. Commands import what they need when run, so that `--help` is quick."""

import atexit
import gc
import sqlite3
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Annotated

import typer

from dashboard import __version__
from dashboard.cli.circuits import circuits
from dashboard.cli.coding import coding
from dashboard.cli.communication import communication
from dashboard.cli.compare import compare
from dashboard.cli.export import export
from dashboard.cli.fit import fit
from dashboard.cli.import_ import import_
from dashboard.cli.option_groups import with_option_groups
from dashboard.cli.prepare import prepare
from dashboard.cli.report import report
from dashboard.cli.serve import serve
from dashboard.cli.stats import stats
from dashboard.errors import UserError
from dashboard.workspace.faults import explained

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(serve)
app.command("import")(with_option_groups(import_))
app.command()(with_option_groups(fit))
app.command()(with_option_groups(stats))
app.command()(with_option_groups(compare))
app.command()(with_option_groups(report))
app.command()(with_option_groups(coding))
app.command()(with_option_groups(communication))
app.command()(with_option_groups(circuits))
app.command()(export)
app.command()(prepare)

_OWN_OPTIONS = ("--help", "--version")


@app.callback(invoke_without_command=True)
def _overview(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Neuronal timescales from spike times. Without a command, opens the dashboard."""
    if version:
        print(f"tauscope {__version__}")
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> None:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if not words or (words[0].startswith("-") and words[0] not in _OWN_OPTIONS):
        words.insert(0, "serve")
    # Importing the scientific stack makes many objects and no garbage. Searching them, on the way
    # and again at exit, would take a fifth of a short command's time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        app(words, prog_name="tauscope", obj=tuple(words))
    except UserError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {error.filename or 'the system reports'}: {error.strerror or error}.")
    except sqlite3.DatabaseError as error:
        sys.exit(f"Error: {explained(error)}")
    except (BrokenExecutor, MemoryError):
        sys.exit("Error: a process stopped, perhaps for lack of memory. Try fewer --workers.")
