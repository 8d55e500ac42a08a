"""`tauscope communication`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from dashboard.cli.option_groups import Estimating, Files, Grouping, Inputs, Limits, given
from dashboard.errors import UserError
from dashboard.phrases import listed

if TYPE_CHECKING:
    from dashboard.findings.section import Scene

_FORMAT_VERSION = 1
_RECORD = "communication.json"
_TABLES = (
    *("pairs", "summary", "times", "lags", "areas", "neurons", "sessions"),
    *("residual_pairs", "residual_summary", "residual_tests", "triplets", "subspaces", "maps"),
)

Span = tuple[float, float] | None


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


def _span(text: str, default: str) -> Any:
    return _option(f"{text}, in ms from the event. [default: {default}]", "FROM TO")


@dataclass(frozen=True)
class Spans:
    window: Annotated[Span, _span("The time to analyse", "-1000 1500")] = None
    baseline: Annotated[Span, _span("The baseline period", "-700 -100")] = None
    response: Annotated[Span, _span("The response period", "100 700")] = None
    second_window: Annotated[Span, _span("The second event's window", "-500 1000")] = None
    second_response: Annotated[Span, _span("Its period", "100 700")] = None


@dataclass(frozen=True)
class Analysis:
    event: Annotated[str | None, _option("The trial event to align to.", "NAME")] = None
    second_event: Annotated[str | None, _option("A further one, such as reward.", "NAME")] = None
    bin_ms: Annotated[float | None, _option("The width of a bin. [default: 25]")] = None
    smoothing_ms: Annotated[float | None, _option("The Gaussian's s.d. [default: 25]")] = None
    longest_lag_ms: Annotated[float | None, _option("For a lead. [default: 200]")] = None
    lowest_rate_hz: Annotated[float | None, _option("Of a usable neuron. [default: 0.5]")] = None
    fewest_neurons: Annotated[int | None, _option("In a usable area. [default: 4]")] = None
    folds: Annotated[int | None, _option("Of cross-validation. [default: 10]")] = None
    drift: Annotated[
        Literal["remove", "keep"] | None, _option("Slow changes in rate. [default: remove]")
    ] = None


@dataclass(frozen=True)
class Removing:
    linear: Annotated[list[str] | None, _option("A task variable to regress out.", "NAME")] = None
    categorical: Annotated[list[str] | None, _option("One with categories.", "NAME")] = None
    nested: Annotated[list[str] | None, _option("One within another.", "NAME/WITHIN")] = None
    remove_from: Annotated[
        str | None,
        _option("The area to regress them out of. [default: the most connected]", "AREA"),
    ] = None


def communication(
    inputs: Inputs,
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")],
    analysis: Analysis,
    spans: Spans,
    removing: Removing,
    estimating: Estimating,
    files: Files,
    limits: Limits,
    group_by: Annotated[str, typer.Option(help="The label that names the areas.")] = "area",
    regions: Annotated[str | None, _option("Only these regions. [default: all]", "A,B,...")] = None,
    maps: Annotated[bool, typer.Option("--maps", help="Also cross-temporal maps.")] = False,
    subspaces: Annotated[bool, typer.Option("--subspaces", help="Also triplets of areas.")] = False,
) -> None:
    """Find which areas share activity, when, and which leads (Stoll and Rudebeck 2024)."""
    import json

    from dashboard.cli.inputs import check_output_folder
    from dashboard.cli.scene import opened_scene
    from dashboard.cli.terminal import say, writing
    from dashboard.findings.communication import export, graph
    from dashboard.findings.communication.results import Results
    from dashboard.population.export import write_csv
    from dashboard.population.groups import NoAnalysisError

    check_output_folder(output, [_RECORD, *(f"{name}.csv" for name in _TABLES)], inputs, files)
    with opened_scene(inputs, files, estimating, limits, Grouping(regions, group_by)) as (scene, _):
        try:
            results = Results(_with_options(scene, analysis, spans, removing))
            tables = export.main_tables(results)
        except NoAnalysisError as reason:
            raise UserError(f"{', '.join(inputs)}: {reason}") from None
        messages = [f.sentence for f in (*graph.summary(results), *graph.accounts(results))]
        for wanted, make in (
            (given(removing), export.removal_tables),
            (subspaces, export.subspace_tables),
            (maps, export.map_tables),
        ):
            try:
                tables |= make(results) if wanted else {}
            except NoAnalysisError as reason:
                messages.append(f"Left out: {reason}")

    is_simulated = any(results.canvas.simulated)
    output.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        with writing(output / f"{name}.csv") as file:
            write_csv(table.assign(simulated=True) if is_simulated else table, file)
    record = {
        "version": _FORMAT_VERSION,
        "simulated": is_simulated,
        "settings": results.settings.model_dump() | {"group_by": group_by},
        "tables": [f"{name}.csv" for name in tables],
        "findings": messages,
    }
    with writing(output / _RECORD) as file:
        file.write(json.dumps(record, indent=1).encode() + b"\n")
    for message in (*messages, f"Wrote {output}."):
        say(message)


def _with_options(scene: "Scene", analysis: Analysis, spans: Spans, removing: Removing) -> "Scene":
    """A page falls back on its menus' first choices, but a command must refuse a wrong name."""
    from dashboard.findings.communication import options
    from dashboard.findings.communication.results import Results

    values = given(analysis) | {"group": scene.options.group}
    for name, (start_ms, stop_ms) in given(spans).items():
        values |= {f"{name}_from_ms": start_ms, f"{name}_to_ms": stop_ms}
    datasets = [fitting.dataset for fitting in scene.fittings]
    if not (events := options.events_of(datasets)):
        Results(scene)  # It says what is missing.
    for key in values.keys() & {"event", "second_event"}:
        name = values[key] if values[key] not in events else events[values[key]]
        values[key] = _find(key, name, {title: column for column, title in events.items()})

    terms = options.terms_of(datasets).values()
    for kind in ("linear", "categorical", "nested"):
        known = {"/".join(term.columns): term.title for term in terms if term.kind == kind}
        for name in getattr(removing, kind) or ():
            values["remove"] = (*values.get("remove", ()), _find(kind, name, known))
    if removing.remove_from is not None:
        areas: Sequence[str] = scene.groups.group_names
        keys = {area: options.area_key(area) for area in areas}
        values["remove_from"] = _find("remove_from", removing.remove_from, keys)
        if "remove" not in values:
            raise UserError(
                "--remove-from needs a variable: add --linear, --categorical or --nested."
            )
    return replace(scene, options=options.CommunicationOptions.model_validate(values))


def _find(option: str, name: str, known: Mapping[str, str]) -> str:
    if name in known:
        return known[name]
    cure = f"Choose from: {listed(known, 20)}" if known else "The trials have no such column"
    raise UserError(f"--{option.replace('_', '-')}: {name!r} cannot be used. {cure}.")
