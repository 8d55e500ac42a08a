"""Which of a dataset's area names mean structures of the Allen ontology.

Many of its acronyms and ids mean other places to other labs, so a name is judged with the species
and with the dataset's other names. docs/regions.md gives the rules.
"""

import re
from collections.abc import Collection
from enum import Enum, auto
from functools import cache

from dashboard.recording.atlas import UNKNOWN, load_atlas
from dashboard.recording.ontology import Structure, load_ontology

NOWHERE = ("root", "void", "grey")
"""What registration gives for a site that it could not place."""

_LEAST_SHARE_IN_ONTOLOGY = 0.8
_LARGEST_AREA_NUMBER = 100  # Brodmann's stop at 52.
_LARGEST_DENSE_ID = 1145  # Nearly every number up to this is some structure's id.
_PRIMATES = re.compile("human|macaque|macaca|monkey|marmoset|callithrix|primate", re.IGNORECASE)


class Animal(Enum):
    MOUSE = auto()
    PRIMATE = auto()
    OTHER = auto()


def animal_of(species: str) -> Animal:
    name = load_atlas().species.standard_name(species)
    if _PRIMATES.search(name):
        return Animal.PRIMATE
    is_mouse = re.search(r"\b(mouse|mus musculus)\b(?! lemur)", name, re.IGNORECASE)
    return Animal.MOUSE if is_mouse else Animal.OTHER


def structures_named(names: Collection[str], animal: Animal) -> dict[str, Structure]:
    """`names` are all the distinct ones that a dataset has for one kind of animal."""
    ontology, names = load_ontology(), [name for name in names if name not in ("", UNKNOWN)]
    found = {n: ontology.by_acronym[n.lower()] for n in names if n.lower() in ("root", "void")}
    if animal == Animal.PRIMATE:
        return found
    numbered = _numbered(names, animal)
    spelled = {name: own for name in names if (own := ontology.spelled(name))}
    found |= numbered | {name: own for name, own in spelled.items() if _is_telling(name, own)}
    if found and len(spelled | found) >= _LEAST_SHARE_IN_ONTOLOGY * len(names):
        return spelled | found
    if animal == Animal.MOUSE:
        for name in names:
            own = ontology.by_acronym.get(name)
            if own and own.is_grey_matter and name not in load_atlas().allen_homonyms:
                found[name] = own
            elif not own and name.casefold() in _telling_in_any_case():
                found[name] = _telling_in_any_case()[name.casefold()]
    return found


def possible_ids(names: Collection[str]) -> dict[str, Structure]:
    """The names that are numbers, if every one is an id and they are not all small."""
    ids = {n: abs(int(float(n))) for n in names if re.fullmatch(r"-?[0-9]{1,10}(\.0+)?", n)}
    known = load_ontology().by_id
    if max(ids.values(), default=0) <= _LARGEST_AREA_NUMBER or set(ids.values()) - known.keys():
        return {}
    return {name: known[number] for name, number in ids.items()}


def _numbered(names: Collection[str], animal: Animal) -> dict[str, Structure]:
    found = possible_ids(names)
    is_telling = any(own.id > _LARGEST_DENSE_ID or own.acronym == "root" for own in found.values())
    return found if animal == Animal.MOUSE or is_telling else {}


def _is_telling(name: str, structure: Structure) -> bool:
    """Whether only this ontology spells a place so, as with ORBl5, VISp or MOs."""
    if structure.layer or name == "fiber tracts":
        return True
    is_long_enough = len(name) > 3 or structure.division == "Isocortex"
    return (
        name == structure.acronym
        and name not in load_atlas().allen_homonyms
        and is_long_enough
        and bool(re.match("[A-Z]{2}.*[a-z]", name))
    )


@cache
def _telling_in_any_case() -> dict[str, Structure]:
    return {
        acronym.casefold(): own
        for acronym, own in load_ontology().by_acronym.items()
        if (len(acronym) > 3 or own.layer) and _is_telling(acronym, own)
    }
