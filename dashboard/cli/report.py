"""`tauscope report`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from dashboard.cli.option_groups import Comparing, Estimating, Files, Grouping, Inputs, Limits


def report(
    context: typer.Context,
    inputs: Inputs,
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")],
    grouping: Grouping,
    comparing: Comparing,
    estimating: Estimating,
    files: Files,
    limits: Limits,
    complete: Annotated[
        bool, typer.Option("--complete", help="Also wait for slow analyses that are not cached.")
    ] = False,
) -> None:
    """Write every figure and statistic, with the methods, to one page that needs no network."""
    from dashboard.cli.inputs import check_output
    from dashboard.cli.scene import opened_scene
    from dashboard.cli.terminal import say, writing
    from dashboard.findings.report import render_report, without_long_waits
    from dashboard.library.question import Question
    from dashboard.workspace.workspace import Workspace

    check_output(output, inputs, files)
    question = Question.of(**vars(comparing))
    if question.is_asked:
        question.check(estimating.epoch)
    with opened_scene(inputs, files, estimating, limits, grouping, maps_suffice=True) as (
        scene,
        selection,
    ):
        scene = question.put_to(scene)
        scene = scene if complete else without_long_waits(scene, Workspace().cache)
        page = render_report(scene, selection, shlex.join(["tauscope", *context.obj]))
    with writing(output) as file:
        file.write(page.encode())
    say(f"Wrote {output}.")
