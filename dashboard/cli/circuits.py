"""`tauscope circuits`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from dashboard.cli.option_groups import Estimating, Files, Grouping, Inputs, Limits, MapFiles
from dashboard.errors import UserError

_OUTPUTS = ["cells.csv", "matrix.csv", "summary.json"]


def circuits(
    inputs: Inputs,
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")],
    map_files: MapFiles,
    files: Files,
    estimating: Estimating,
    limits: Limits,
    by: Annotated[
        str | None, typer.Option(help="Compare the groups of this label.", metavar="LABEL")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(help="The group that others are compared with.", metavar="VALUE")
    ] = None,
    bin_um: Annotated[int, typer.Option(help="The depth of the matrix's bins.")] = 80,
    borders: Annotated[
        str | None, typer.Option(help="Layers' tops and the last bottom: L2/3=100,L4=350,1100.")
    ] = None,
) -> None:
    """From maps of synaptic input to laminar loops and recurrence (Neophytou et al. 2022)."""
    import json

    from dashboard.cli.inputs import check_output_folder, opened_datasets
    from dashboard.cli.scene import analysed, choices_from
    from dashboard.cli.terminal import say, writing
    from dashboard.library.circuits import CircuitQuestion, as_maps_if_alone
    from dashboard.population.export import write_csv
    from dashboard.population.groups import NoAnalysisError
    from dashboard.workspace.workspace import Workspace

    check_output_folder(output, _OUTPUTS, inputs, files)
    _spare_the_cells(output, inputs)
    question = CircuitQuestion(by, reference, bin_um, borders)
    choices, workspace = choices_from(estimating, limits, Grouping()), Workspace()
    files = replace(files, format=files.format or as_maps_if_alone(inputs).get("format"))
    with opened_datasets(workspace, inputs, files, map_files, hashed=False) as datasets:
        try:
            summary, tables = question.answered(
                datasets, choices, lambda own: analysed(workspace, datasets, estimating, own)
            )
        except NoAnalysisError as reason:
            raise UserError(str(reason)) from None
    output.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        with writing(output / f"{name}.csv") as file:
            write_csv(table, file)
    with writing(output / "summary.json") as file:
        file.write(json.dumps(summary, indent=1, allow_nan=False).encode() + b"\n")
    for sentence in (*summary["sentences"], f"Wrote {output}."):
        say(sentence)


def _spare_the_cells(output: Path, inputs: list[str]) -> None:
    """The plain format has a cells.csv too."""
    if any(output.glob("maps.*")) or any(
        output.resolve().is_relative_to(Path(text).resolve()) and (output / "cells.csv").exists()
        for text in inputs
        if Path(text).is_dir() and not (output / "summary.json").exists()
    ):
        raise UserError(
            f"{output} holds maps, whose cells.csv would be lost. Give -o another folder."
        )
