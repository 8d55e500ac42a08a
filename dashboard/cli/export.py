"""`tauscope export`."""

from pathlib import Path
from typing import Annotated

import typer

from dashboard.errors import UserError
from dashboard.phrases import counted


def export(
    name: Annotated[str, typer.Argument(help="A stored dataset.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The .tauscope file to write.")],
) -> None:
    """Write a dataset with its verdicts to one file, which `tauscope import` reads."""
    from dashboard.cli.inputs import check_output
    from dashboard.cli.option_groups import Files
    from dashboard.cli.terminal import say, writing
    from dashboard.workspace.bundle import SUFFIX, write_bundle
    from dashboard.workspace.workspace import Workspace

    if output.suffix != SUFFIX:
        raise UserError(f"{output}: end its name with {SUFFIX}, by which an import knows it.")
    check_output(output, [], Files())
    workspace = Workspace()
    dataset = workspace.datasets.find(name) or workspace.datasets.get(name)
    verdicts = workspace.records.verdicts(dataset)
    with writing(output) as file:
        write_bundle(dataset, verdicts, file)
    say(f"Wrote {output}, with {counted(int((verdicts['verdict'] != '').sum()), 'verdict')}.")
