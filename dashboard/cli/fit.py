"""`tauscope fit`."""

from pathlib import Path
from typing import Annotated

import typer

from dashboard.cli.option_groups import Estimating, Files, Inputs, Limits


def fit(
    inputs: Inputs,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", help="The file to write: .csv, .xlsx, .parquet, or .zip for phy."
        ),
    ],
    estimating: Estimating,
    files: Files,
    limits: Limits,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Add a 95% interval for each tau.")
    ] = False,
) -> None:
    """Fit every neuron's timescale and write a row for each."""
    from dashboard.cli.fitting import fitted, thresholds_from
    from dashboard.cli.inputs import check_output
    from dashboard.cli.terminal import say, writing
    from dashboard.jobs.computations.selection import Selection
    from dashboard.population.export import FIT_WRITERS, left_out_for_phy, write_fits_csv
    from dashboard.population.inclusion import exclusion_counts
    from dashboard.population.neuron_table import combine
    from dashboard.workspace.workspace import Workspace

    check_output(output, inputs, files)
    workspace = Workspace()
    with fitted(workspace, inputs, files, estimating, intervals=intervals) as tables:
        thresholds = thresholds_from(limits, tables)
        selection = Selection.now(workspace.records, list(tables), (), thresholds)
        table = selection.judged(combine(list(tables.values())), workspace.records)
    with writing(output) as file:
        FIT_WRITERS.get(output.suffix.casefold(), write_fits_csv)(table, file)

    n_included = int(table["included"].sum())
    say(f"{n_included:,} of {len(table):,} neurons included. Wrote {output}.")
    for reason, n in exclusion_counts(table, thresholds).items():
        say(f"{n:>9,}  {reason}")
    if output.suffix.casefold() == ".zip" and (omitted := left_out_for_phy(table)):
        say(f"Warning: {omitted}")
    if not n_included:
        say("Warning: every neuron is excluded. Check the thresholds and the time unit.")
