"""Areas of the Allen ontology to the labels that neurons are grouped by.

The labels are stored with the neurons, so a later ontology or rule changes no stored dataset.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from dashboard.phrases import counted, listed
from dashboard.recording.allen_names import (
    NOWHERE,
    Animal,
    animal_of,
    possible_ids,
    structures_named,
)
from dashboard.recording.atlas import UNKNOWN, load_atlas
from dashboard.recording.contents import Contents
from dashboard.recording.ontology import Structure, load_ontology

ContentsT = TypeVar("ContentsT", bound=Contents)

# The atlas gives "PL" to the mPFC, but primates have a pulvinar nucleus and a face patch so named.
_PRIMATE_PL = "area PL"
_MAYBE_IDS = (
    "The areas are numbers. If they are ids of the Allen mouse ontology, give the species as mouse."
)


def with_allen_labels(contents: ContentsT, among: pd.Series | None = None) -> ContentsT:
    """Fold layers into their areas, and fill in the labels that the neurons lack."""
    has_places = "region" in contents.neurons or contents.neurons["area"].any()
    if not has_places and _MAYBE_IDS not in contents.notes:
        return contents
    given, neurons = contents.neurons, contents.neurons.copy()
    among = pd.Series(True, given.index) if among is None else among
    for name, structure, rows in _named(given, "region", among):
        if (region := _labels_of(structure)["region"]) != name:
            neurons.loc[rows, "region"] = region
    read: dict[str, Structure] = {}
    n_nowhere = 0
    for name, structure, rows in _named(given, "area", among):
        read[name] = structure
        n_nowhere += 0 if structure.is_grey_matter else int(rows.sum())
        neurons.loc[rows, "area"] = "" if structure.area in NOWHERE else structure.area
        for label, text in _labels_of(structure).items():
            _fill(neurons, label, rows, text)
    notes = [note for note in contents.notes if note != _MAYBE_IDS] + _notes(read, n_nowhere)

    animals = _animals(neurons)
    is_pl = among & (animals == Animal.PRIMATE) & (neurons["area"].str.casefold() == "pl")
    if _fill(neurons, "region", is_pl, _PRIMATE_PL):
        notes.append("A primate's area PL was not taken for the mouse's prelimbic area (mPFC).")
    if possible_ids(neurons["area"][neurons["species"] == ""].unique()):
        notes.append(_MAYBE_IDS)
    return replace(contents, neurons=neurons, notes=tuple(dict.fromkeys(notes)))


def with_allen_labels_renewed(
    contents: ContentsT, before: pd.DataFrame, handed_back: Collection[str], chosen: Collection[str]
) -> ContentsT:
    """After an edit, for the neurons whose area or kind of animal changed.

    `handed_back` are areas that the user gave back to the atlas, and `chosen` those whose region
    is the user's.
    """
    neurons = contents.neurons.copy()
    moved, animals, former = neurons["area"] != before["area"], _animals(neurons), _animals(before)
    stale = moved | ((animals == Animal.PRIMATE) != (former == Animal.PRIMATE))
    for area, own in before[stale].groupby("area"):
        structure = load_ontology().by_acronym.get(area)
        derived = _labels_of(structure) if structure else {}
        for label, text in [*derived.items(), ("region", _PRIMATE_PL)]:
            _clear(neurons, label, own.index, text, before)
        for new_area, rows in neurons.loc[own.index].groupby("area").groups.items():
            for layer in _layers_of(area) - _layers_of(new_area):
                _clear(neurons, "layer", rows, layer, before)
    renamed = (animals != former) & ~neurons["area"].isin(list(chosen))
    among = stale | renamed | neurons["area"].isin(list(handed_back))
    return with_allen_labels(replace(contents, neurons=neurons), among) if among.any() else contents


def _labels_of(structure: Structure) -> dict[str, str]:
    regions = load_atlas().allen_regions
    region = next((regions[own] for own in structure.lineage if own in regions), structure.summary)
    return {
        "region": region if structure.is_grey_matter else UNKNOWN,
        "layer": structure.layer,
        "area_group": structure.area_group,
        "division": structure.division,
    }


def _layers_of(area: str) -> set[str]:
    return {own.layer for own in load_ontology().by_id.values() if own.area == area} - {""}


def _animals(neurons: pd.DataFrame) -> pd.Series:
    return neurons["species"].map({name: animal_of(name) for name in neurons["species"].unique()})


def _named(
    neurons: pd.DataFrame, label: str, among: pd.Series
) -> Iterator[tuple[str, Structure, pd.Series]]:
    """Each name under `label` that means a structure, with the neurons that have it."""
    if label not in neurons or not pd.api.types.is_string_dtype(neurons[label].dropna()):
        return
    names, animals = neurons[label].fillna("").str.strip(), _animals(neurons)
    for animal in animals.unique():
        own = animals == animal
        for name, structure in structures_named(names[own].unique(), animal).items():
            if (rows := among & own & (names == name)).any():
                yield name, structure, rows


def _as_text(neurons: pd.DataFrame, label: str) -> pd.Series:
    values = neurons.get(label, pd.Series("", neurons.index))
    if pd.api.types.is_float_dtype(values):
        values = values.map("{:.12g}".format, na_action="ignore")
    return values.astype("str").fillna("")


def _fill(neurons: pd.DataFrame, label: str, rows: pd.Series, text: str) -> bool:
    """Only where the label is empty, since the user's own comes first."""
    if not (text and rows.any()):
        return False
    values = _as_text(neurons, label)
    if is_wanted := bool((empty := rows & (values == "")).any()):
        neurons[label] = values.mask(empty, text)
    return is_wanted


def _clear(
    neurons: pd.DataFrame, label: str, rows: pd.Index, text: str, before: pd.DataFrame
) -> None:
    """Where the label was `text` before the edit, and still is."""
    values = _as_text(neurons, label)
    stale = neurons.index.isin(rows) & (values == text) & (_as_text(before, label) == text)
    if text and stale.any():
        neurons[label] = values.mask(stale, "")


def _notes(read: dict[str, Structure], n_nowhere: int) -> list[str]:
    notes = []
    if placed := {name: own for name, own in read.items() if own.is_grey_matter}:
        examples = listed((f"{name} is {own.name}" for name, own in placed.items()), 3)
        notes.append(f"Areas were read by the Allen mouse ontology: {examples}.")
    if n_nowhere:
        places = dict.fromkeys(own.acronym for own in read.values() if not own.is_grey_matter)
        notes.append(
            f"No region was given to {counted(n_nowhere, 'neuron')} placed in no grey-matter "
            f"structure ({listed(places)})."
        )
    return notes
