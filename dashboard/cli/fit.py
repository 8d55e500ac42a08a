"""`tauscope fit`."""

from pathlib import Path
from typing import Annotated

import typer

from dashboard.cli.option_groups import Estimating, Files, Grouping, Inputs, Limits, Regions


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
    regions: Regions = None,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Add a 95% interval for each tau.")
    ] = False,
) -> None:
    """Fit every neuron's timescale and write a row for each."""
    from dashboard.cli.inputs import check_output
    from dashboard.cli.scene import choices_from, opened_analysis
    from dashboard.cli.terminal import say, writing
    from dashboard.population.export import FIT_WRITERS, left_out_for_phy, write_fits_csv
    from dashboard.population.inclusion import exclusion_counts

    check_output(output, inputs, files)
    choices = choices_from(estimating, limits, Grouping(regions), intervals)
    with opened_analysis(inputs, files, estimating, choices, hashed=False) as analysis:
        table, thresholds = analysis.table, analysis.selection.thresholds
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
