"""`tauscope compare`."""

from pathlib import Path
from typing import Annotated

import typer

from dashboard.cli.option_groups import (
    Comparing,
    Estimating,
    Files,
    Grouping,
    Inputs,
    Limits,
    Regions,
)


def compare(
    inputs: Inputs,
    output: Annotated[Path, typer.Option("--output", "-o", help="The JSON file to write.")],
    comparing: Comparing,
    estimating: Estimating,
    files: Files,
    limits: Limits,
    regions: Regions = None,
) -> None:
    """Say whether a genotype, drug, age or state changes the timescale, and by how much."""
    import json

    from dashboard.cli.inputs import check_output
    from dashboard.cli.scene import opened_scene
    from dashboard.cli.terminal import say, writing
    from dashboard.findings.compare.export import comparison
    from dashboard.library.question import Question

    check_output(output, inputs, files)
    question = Question.of(**vars(comparing))
    question.check(estimating.epoch)
    with opened_scene(inputs, files, estimating, limits, Grouping(regions)) as (scene, _):
        results = comparison(question.put_to(scene))
    with writing(output) as file:
        file.write(json.dumps(results, indent=1, allow_nan=False).encode() + b"\n")
    for sentence in (*results["sentences"], f"Wrote {output}."):
        say(sentence)
