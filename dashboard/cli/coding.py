"""`tauscope coding`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dashboard.cli.option_groups import Estimating, Files, Grouping, Inputs, Limits
from dashboard.errors import UserError

if TYPE_CHECKING:
    from dashboard.findings.coding.options import CodingOptions

_TABLES = ("neurons", "pairs", "triplets", "comparisons", "controls")
_SUMMARY = "coding.json"


@dataclass(frozen=True)
class Coding:
    size: Annotated[
        str,
        typer.Option(
            metavar="MSxLETTERS",
            help="The word size of the tradeoff and the controls: letters of 1, 2, 4, 8 or 16 ms, "
            "in words of 4, 8 or 16.",
        ),
    ] = "8x8"
    counted: Annotated[
        Literal["all", "included"], typer.Option(help="The neurons that groups are compared on.")
    ] = "all"
    robustness: Annotated[
        Literal["letters", "words"], typer.Option(help="What is correlated in the tradeoff.")
    ] = "letters"
    doubled: Annotated[
        Literal["keep", "exclude"],
        typer.Option(help="Whether to compare pairs whose spikes may be detected twice."),
    ] = "keep"
    max_pairs: Annotated[int, typer.Option(help="Past this many, take a sample.")] = 2000
    max_triplets: Annotated[int, typer.Option(help="Past this many, take a sample.")] = 1000
    seed: Annotated[int, typer.Option(help="For samples, shuffles and segments.")] = 0
    peak_bin_ms: Annotated[float, typer.Option(help="The cross-correlogram's bin.")] = 5
    peak_within_ms: Annotated[float, typer.Option(help="Its longest lag.")] = 250
    segment_min: Annotated[float, typer.Option(help="Minutes in a random segment.")] = 20
    stimulus: Annotated[
        str | None, typer.Option(metavar="NAME", help="The trial event or epoch of the stimuli.")
    ] = None
    stimulus_s: Annotated[float, typer.Option(help="How long one lasts after an event.")] = 1


def coding(
    inputs: Inputs,
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")],
    choices: Coding,
    grouping: Grouping,
    estimating: Estimating,
    files: Files,
    limits: Limits,
    controls: Annotated[bool, typer.Option(help="Run the five controls.")] = True,
) -> None:
    """Measure efficiency and robustness in neurons, pairs and triplets (Pryluk et al. 2019)."""
    import json

    from dashboard.cli.scene import opened_scene
    from dashboard.cli.terminal import say, writing
    from dashboard.findings.coding.export import export
    from dashboard.findings.coding.options import stimuli_in
    from dashboard.population.export import write_csv
    from dashboard.population.groups import NoAnalysisError

    _check_folder(output, inputs, files)
    options = _options(choices, grouping)
    with opened_scene(inputs, files, estimating, limits, grouping) as (scene, _):
        if choices.stimulus is not None:
            markers = stimuli_in([fitting.dataset for fitting in scene.fittings])
            marker = _marker(choices.stimulus, list(markers))
            options = options.model_copy(update={"stimulus": marker})
        try:
            results = export(replace(scene, options=options), controls)
        except NoAnalysisError as reason:
            raise UserError(f"{', '.join(inputs)}: {reason}") from None
    output.mkdir(parents=True, exist_ok=True)
    for name in _TABLES:
        with writing(output / f"{name}.csv") as file:
            write_csv(results.tables[name], file)
    with writing(output / _SUMMARY) as file:
        file.write(json.dumps(results.summary, indent=1).encode() + b"\n")
    for message in results.messages:
        say(message)
    say(f"Wrote {output}.")


def _check_folder(output: Path, inputs: list[str], files: Files) -> None:
    """Refuse before the work, not after it."""
    from dashboard.cli.inputs import check_output

    nearest = next(path for path in (output, *output.resolve().parents) if path.exists())
    if not nearest.is_dir():
        raise UserError(f"{nearest} is a file. Give -o a folder's name.")
    if any(Path(text).is_dir() and Path(text).resolve() == output.resolve() for text in inputs):
        raise UserError(f"{output} is one of the inputs. Give -o another folder.")
    if output.exists():
        for name in (*(f"{table}.csv" for table in _TABLES), _SUMMARY):
            check_output(output / name, inputs, files)


def _options(choices: Coding, grouping: Grouping) -> "CodingOptions":
    from pydantic import ValidationError

    from dashboard.findings.coding.options import CodingOptions

    try:
        return CodingOptions(**vars(choices), group=grouping.group_by, colour=grouping.colour_by)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem["msg"].removeprefix("Input ").removeprefix("Value error, ")
        raise UserError(f"--{str(problem['loc'][0]).replace('_', '-')} {cause}.") from None


def _marker(name: str, markers: list[str]) -> str:
    """An event may be named with or without its `_s`."""
    from dashboard.phrases import listed

    names = {marker.partition(":")[2]: marker for marker in reversed(markers)}
    if found := names.get(name) or names.get(f"{name}_s"):
        return found
    cure = f"Choose from: {listed(reversed(names), 20)}" if names else "Add --trials or --epochs"
    raise UserError(f"--stimulus: there is no event or epoch {name!r}. {cure}.")
