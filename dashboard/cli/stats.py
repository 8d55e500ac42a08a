"""`tauscope stats`."""

from pathlib import Path
from typing import Annotated

import typer

from dashboard.cli.option_groups import Estimating, Files, Grouping, Inputs, Limits
from dashboard.phrases import listed


def stats(
    inputs: Inputs,
    output: Annotated[Path, typer.Option("--output", "-o", help="The JSON file to write.")],
    grouping: Grouping,
    estimating: Estimating,
    files: Files,
    limits: Limits,
) -> None:
    """Compare regions and species, test for bimodality, and run the controls."""
    import json

    from dashboard.cli.inputs import check_output
    from dashboard.cli.scene import opened_scene
    from dashboard.cli.terminal import say, writing
    from dashboard.findings.statistics import statistics
    from dashboard.population.acceptance import swayed_means

    check_output(output, inputs, files)
    with opened_scene(inputs, files, estimating, limits, grouping) as (scene, _):
        results = statistics(scene)
    with writing(output) as file:
        file.write(json.dumps(results, indent=1, allow_nan=False).encode() + b"\n")
    say(f"{results['n_included']:,} of {results['n_total']:,} neurons included. Wrote {output}.")
    if swayed := swayed_means(scene.groups):
        say(f"Warning: {swayed}")
    for reason in dict.fromkeys((unavailable := results["unavailable"]).values()):
        keys = [key for key, own in unavailable.items() if own == reason]
        say(f"Left out: {reason} ({listed(keys, 3)})")
