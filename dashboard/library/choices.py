"""What a user asks to be analysed, and matching the names that they typed to the data's."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dashboard.errors import UserError
from dashboard.estimators.base import Settings
from dashboard.estimators.registry import DEFAULT_ESTIMATOR
from dashboard.estimators.windows import AUTO, NO_EVENT, find_event, missing_event
from dashboard.jobs.computations.fitting import epochs_in, trial_events_in
from dashboard.jobs.computations.selection import label_or_number
from dashboard.phrases import listed
from dashboard.population.labels import GRANULARITY
from dashboard.population.neuron_table import with_standard_names
from dashboard.recording.atlas import load_atlas
from dashboard.recording.conditions import (
    Conditions,
    conditions_of,
    in_words,
    matching,
    meeting,
    values_in,
)
from dashboard.recording.label_text import plain_label
from dashboard.workspace.dataset import Dataset

Warn = Callable[[str], None]
Typed = Sequence[tuple[str, str]]
"""Names with their values, perhaps several with commas between."""

_EVENT_SETTINGS = ("event", "remove_response")


@dataclass(frozen=True)
class Choices:
    estimator: str = DEFAULT_ESTIMATOR
    settings: Mapping[str, Any] = field(default_factory=dict)
    epoch: str | None = None
    trials_where: Typed = ()
    intervals: bool = False
    limits: Mapping[str, Any] = field(default_factory=dict)
    """The thresholds that were given."""
    regions: Sequence[str] = ()
    where: Typed = ()
    group_by: str = "region"
    colour_by: str = "species"
    maps_suffice: bool = False
    """Whether datasets of maps may come without any neurons, as for a report."""


def found_among(name: str, known: Iterable[str]) -> str | None:
    """Letter case matters only where it tells two names apart."""
    plain = {plain_label(own): own for own in known}
    loose = {text.casefold(): own for text, own in plain.items()}
    return plain.get(plain_label(name)) or loose.get(plain_label(name).casefold())


def known_label(name: str, labels: Sequence[str], flag: str) -> str:
    if label := found_among(name, labels):
        return label
    raise UserError(f"{flag}: there is no label {name!r}. Choose from: {listed(labels, 20)}.")


def known_epoch(name: str, datasets: Sequence[Dataset]) -> str:
    if epoch := found_among(name, epochs := epochs_in(datasets)):
        return epoch
    cure = f"Choose from: {listed(epochs, 20)}" if epochs else "Add --epochs or --trials"
    raise UserError(f"There is no epoch {name!r}. {cure}.")


def check_events(settings: Settings, datasets: Sequence[Dataset]) -> None:
    for name in _EVENT_SETTINGS:
        event = getattr(settings, name, NO_EVENT)
        if event not in (AUTO, NO_EVENT) and not find_event(
            event, known := trial_events_in(datasets)
        ):
            raise UserError(f"--set {name}: {missing_event(event, known)}")


def neurons_in(datasets: Sequence[Dataset]) -> pd.DataFrame:
    tables = (with_standard_names(item.neurons).assign(dataset=item.id) for item in datasets)
    return pd.concat(tables, ignore_index=True)


def known_regions(names: Sequence[str], neurons: pd.DataFrame, note: Warn) -> tuple[str, ...]:
    """A region may be given in any letter case, or by a name that the atlas knows for it."""
    vocabulary, regions = load_atlas().regions, []
    present = vocabulary.ordered(neurons["region"].unique())
    for name in (part for text in names for part in _parts(text, present.__contains__)):
        standard = vocabulary.standard_name(name)
        if region := name if name in present else found_among(standard, present):
            regions.append(region)
        elif vocabulary.lookup(name) == standard:
            note(f"no neuron is in {standard}.")
        else:
            raise UserError(
                f"--regions: there is no region {name!r}. Choose from: {listed(present, 20)}."
            )
    if not regions:
        raise UserError(
            f"--regions: no neuron is in any of them. Choose from: {listed(present, 20)}."
        )
    return tuple(regions)


def neuron_conditions(typed: Typed, neurons: pd.DataFrame) -> Conditions:
    labels = neurons.drop(columns=["n_spikes", "rate_hz"], errors="ignore")
    labels = labels.assign(**{GRANULARITY: label_or_number(neurons, GRANULARITY)})
    return _conditions(typed, labels, "--where", "neuron")


def cell_conditions(typed: Typed, cells: pd.DataFrame) -> Conditions:
    return _conditions(typed, cells, "--where", "mapped cell")


def trial_conditions(typed: Typed, datasets: Sequence[Dataset]) -> Conditions:
    trials = [item.timeline.trials for item in datasets if item.has_spikes]
    if not any(map(len, trials)):
        raise UserError("--trials-where: there are no trials. Add a table of them (--trials).")
    return _conditions(typed, pd.concat(trials, ignore_index=True), "--trials-where", "trial")


def _conditions(typed: Typed, table: pd.DataFrame, flag: str, noun: str) -> Conditions:
    """A value that nothing has is taken for a slip, since it would silently keep less."""
    pairs, atlas = [], load_atlas()
    for typed_name, text in typed:
        column = table[name := known_label(typed_name, list(table), flag)]
        vocabulary = {"region": atlas.regions, "species": atlas.species}.get(name)
        for value in _parts(text, values_in(column).__contains__) or [text]:
            if vocabulary and not matching(column, [value]).any():
                value = vocabulary.standard_name(value)
            if not matching(column, [value]).any():
                raise UserError(
                    f"{flag}: no {noun}'s {name} is {value!r}. "
                    f"Choose from: {listed(values_in(column), 20)}."
                )
            pairs.append((name, value))
    if not meeting(table, conditions := conditions_of(pairs)).any():
        raise UserError(f"{flag}: there is no {noun} whose {in_words(conditions)}. Ask for less.")
    return conditions


def _parts(text: str, is_known: Callable[[str], bool]) -> list[str]:
    """A name may itself hold a comma."""
    parts = [text] if is_known(plain_label(text)) else text.split(",")
    return list(filter(None, map(plain_label, parts)))
