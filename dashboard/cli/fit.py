"""`tauscope fit`."""

from pathlib import Path
from typing import Annotated

import typer

from dashboard.cli.option_groups import Estimating, Files, Grouping, Inputs, Limits, Regions
from dashboard.errors import UserError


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
    curves: Annotated[
        Path | None,
        typer.Option(help="Also write each neuron's measured and fitted curve to this CSV file."),
    ] = None,
) -> None:
    """Fit every neuron's timescale and write a row for each."""
    from dashboard.cli.inputs import check_output
    from dashboard.cli.scene import choices_from, opened_analysis
    from dashboard.cli.terminal import say, writing
    from dashboard.library.curves import curve_tables
    from dashboard.population.export import (
        FIT_WRITERS,
        left_out_for_phy,
        write_csv_in_parts,
        write_fits_csv,
    )
    from dashboard.population.inclusion import exclusion_counts

    check_output(output, inputs, files)
    if curves:
        check_output(curves, inputs, files, "--curves")
        _check_curves(curves, output)
    choices = choices_from(estimating, limits, Grouping(regions), intervals)
    with opened_analysis(inputs, files, estimating, choices, hashed=False) as analysis:
        table, thresholds = analysis.table, analysis.selection.thresholds
        parts = curve_tables(analysis, lambda text: say(f"Warning: {text}")) if curves else ()
        with writing(output) as file:
            FIT_WRITERS.get(output.suffix.casefold(), write_fits_csv)(table, file)
        if curves:
            with writing(curves) as file:
                write_csv_in_parts(parts, file)

    n_included = int(table["included"].sum())
    written = f"{output} and {curves}" if curves else output
    say(f"{n_included:,} of {len(table):,} neurons included. Wrote {written}.")
    for reason, n in exclusion_counts(table, thresholds).items():
        say(f"{n:>9,}  {reason}")
    if output.suffix.casefold() == ".zip" and (omitted := left_out_for_phy(table)):
        say(f"Warning: {omitted}")
    if not n_included:
        say("Warning: every neuron is excluded. Check the thresholds and the time unit.")


def _check_curves(curves: Path, output: Path) -> None:
    if curves.resolve() == output.resolve():
        raise UserError(f"{curves} is to hold the fits. Give --curves another name.")
    if curves.suffix.casefold() not in (".csv", ".txt", ""):
        raise UserError(
            f"{curves}: curves are written as CSV. Give --curves a name ending in .csv."
        )
