"""Options that several commands share, each group declared once as a dataclass."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from dashboard.errors import UserError

Inputs = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="A file, a dataset folder or a stored dataset's name."),
]


def _option(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, **settings)


def _file(text: str) -> Any:
    return _option(text, exists=True, dir_okay=False, metavar="FILE")


Regions = Annotated[str | None, _option("Only these regions. [default: all]", metavar="A,B,...")]


@dataclass(frozen=True)
class Files:
    name: Annotated[str | None, _option("Read all the files as one dataset of this name.")] = None
    units: Annotated[
        Path | None, _file("A table of labels, with a row per unit, session or subject.")
    ] = None
    trials: Annotated[Path | None, _file("A table of events, with a row per trial.")] = None
    epochs: Annotated[Path | None, _file("A table of named intervals.")] = None
    observed: Annotated[Path | None, _file("A table of the intervals that were recorded.")] = None
    time_unit: Annotated[
        Literal["s", "ms", "us", "samples"] | None, _option("The unit of the spike times.")
    ] = None
    sampling_rate_hz: Annotated[
        float | None, _option("For times in samples.", "--sampling-rate", metavar="HZ")
    ] = None
    species: Annotated[str | None, _option("The species of every neuron.")] = None
    subject: Annotated[str | None, _option("The subject of every neuron.")] = None
    area: Annotated[str | None, _option("The brain area of every neuron.")] = None
    encoding: Annotated[str | None, _option("The encoding of text files, such as cp1252.")] = None
    format: Annotated[str | None, _option("Which to read, if a folder has several formats.")] = None
    variable: Annotated[str | None, _option("The variable, sheet or units table to read.")] = None
    layout: Annotated[
        str | None,
        _option("spike-rows, neuron-columns, neuron-rows, one-neuron, trials, binned or fits."),
    ] = None
    time_column: Annotated[str | None, _option("Its name, or its number from 1.")] = None
    unit_column: Annotated[str | None, _option("Its name, or its number from 1.")] = None
    column: Annotated[
        list[str] | None, _option("Any other column, such as tau=TimeConst.", metavar="ROLE=NAME")
    ] = None
    restarts: Annotated[
        Literal["split", "sort"] | None, _option("What to do where times start again.")
    ] = None
    gaps: Annotated[
        Literal["file", "silence", "none"] | None, _option("Where to take gaps in recording from.")
    ] = None
    gap_s: Annotated[float | None, _option("The shortest silence that is a gap.", min=1)] = None

    def __post_init__(self) -> None:
        if self.sampling_rate_hz is not None and not 0 < self.sampling_rate_hz < math.inf:
            raise UserError("--sampling-rate must be a positive number of samples per second.")


@dataclass(frozen=True)
class MapFiles:
    rows: Annotated[
        Literal["presynaptic", "postsynaptic"] | None, _option("What a laminar matrix's rows are.")
    ] = None
    inward: Annotated[
        Literal["positive", "negative"] | None, _option("The sign of inward current in maps.")
    ] = None
    flash_ms: Annotated[float | None, _option("The flash's time in a sweep. [default: 100]")] = None
    direct_ms: Annotated[
        float | None, _option("Responses this early are direct. [sweeps: 7.5]")
    ] = None
    synaptic_ms: Annotated[
        float | None, _option("How long to average after that. [default: 50]")
    ] = None


@dataclass(frozen=True)
class Estimating:
    estimator: Annotated[
        str,
        typer.Option(
            help="isi, fontanier, autocorrelogram, spike-count, nougaret, isttc "
            "or dichotomized-gaussian."
        ),
    ] = "isi"
    settings: Annotated[
        list[str] | None, _option("A setting of the estimator.", "--set", metavar="KEY=VALUE")
    ] = None
    epoch: Annotated[
        str | None,
        _option("Analyse only this epoch: one of yours, task (in trials) or rest (outside them)."),
    ] = None
    trials_where: Annotated[
        list[str] | None, _option("Analyse only these trials.", metavar="NAME=VALUE[,VALUE]")
    ] = None
    workers: Annotated[int | None, _option("Worker processes. [default: every core]", min=1)] = None
    scheduler: Annotated[
        str | None, _option("Run on the Dask cluster at this address.", metavar="ADDRESS")
    ] = None


@dataclass(frozen=True)
class Grouping:
    regions: Regions = None
    group_by: Annotated[str, typer.Option(help="The label whose groups are compared.")] = "region"
    colour_by: Annotated[str, typer.Option(help="A second label, or 'none'.")] = "species"


@dataclass(frozen=True)
class Comparing:
    by: Annotated[str | None, _option("Compare the groups of this label.", metavar="LABEL")] = None
    reference: Annotated[
        str | None, _option("The group that the others are compared with.", metavar="VALUE")
    ] = None
    between_epochs: Annotated[
        str | None, _option("Or compare two epochs; the first is the reference.", metavar="A,B")
    ] = None
    within: Annotated[
        str | None, _option("Also compare within each group of this label.", metavar="LABEL")
    ] = None
    equal_durations: Annotated[
        bool, _option("Cut the longer epoch to the length of the other.", "--equal-durations")
    ] = False


@dataclass(frozen=True)
class Limits:
    min_r2: Annotated[float | None, _option("Include if R2 is above this. [isi: 0.5]")] = None
    min_tau_ms: Annotated[float | None, _option("... and tau is above this. [isi: 10]")] = None
    max_tau_ms: Annotated[float | None, _option("... and below this. [isi: 1000]")] = None
    max_latency_ms: Annotated[
        float | None, _option("... and latency is below this. [isi: 400]")
    ] = None
    min_spikes: Annotated[
        int | None, _option("... and there are this many spikes. [default: 0]")
    ] = None
    max_p: Annotated[
        float | None, _option("... and p of no timescale is below this. [autocorrelogram: 0.01]")
    ] = None
    trim_percent: Annotated[
        float | None, _option("Then drop each area's two tails. [nougaret: 5]", min=0, max=49)
    ] = None
    clusters: Annotated[
        Literal["not-noise", "good", "all"] | None,
        _option("... and the sorter's label is this. [default: not-noise]"),
    ] = None
    flagged: Annotated[
        Literal["keep", "exclude"] | None, _option("Neurons with a flag. [default: keep]")
    ] = None
    verdicts: Annotated[
        Literal["apply", "ignore"] | None, _option("Verdicts from review. [default: apply]")
    ] = None
    where: Annotated[
        list[str] | None, _option("Keep only these neurons.", metavar="LABEL=VALUE[,VALUE]")
    ] = None

    def __post_init__(self) -> None:
        for name, limit in given(self).items():
            if limit != limit:
                raise UserError(f"--{name.replace('_', '-')} must be a number; inf lifts a limit.")


def assignments(texts: list[str] | None, flag: str, example: str) -> list[tuple[str, str]]:
    """The values of a repeated KEY=VALUE option."""
    for text in texts or ():
        if "=" not in text:
            raise UserError(f"{flag} {text}: write it as KEY=VALUE, such as {example}.")
    return [
        (key.strip(), value.strip()) for key, _, value in (t.partition("=") for t in texts or ())
    ]


def given(group: Any) -> dict[str, Any]:
    """The options of a group that the user set."""
    return {name: value for name, value in vars(group).items() if value is not None}


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass parameter, and hand the command the dataclass."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        p.name: p.annotation for p in parameters if dataclasses.is_dataclass(p.annotation)
    }
    flat = [p for p in parameters if p.name not in groups]
    for group in groups.values():
        flat += inspect.signature(group).parameters.values()

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        command(**values)

    keywords = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in flat]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run
