"""The Allen ontology of the mouse brain.

It is read from a table in data/, since iblatlas would bring a database client and matplotlib.
"""

import csv
import re
from dataclasses import dataclass
from functools import cache

from dashboard.bundled import DATA

_DIVISIONS = ("Isocortex", "OLF", "HPF", "CTXsp", "STR", "PAL", "TH", "HY", "MB", "P", "MY", "CB")


@dataclass(frozen=True)
class Structure:
    id: int
    acronym: str
    name: str
    lineage: tuple[str, ...]
    """The acronyms from `root` down to its own."""
    area: str
    """Itself, or the structure that it is a layer of."""
    layer: str
    summary: str
    """The structure of IBL's Beryl set that holds it, or else its area."""

    @property
    def is_grey_matter(self) -> bool:
        return "grey" in self.lineage[:-1]

    @property
    def division(self) -> str:
        """Which of the brain's twelve major divisions it lies in, if in one."""
        return next((acronym for acronym in self.lineage if acronym in _DIVISIONS), "")

    @property
    def area_group(self) -> str:
        """The part of its division that it lies in, such as VIS for VISp."""
        if not self.division:
            return ""
        lineage = self.lineage[: self.lineage.index(self.area) + 1]
        return lineage[lineage.index(self.division) :][:2][-1]


@dataclass(frozen=True)
class Ontology:
    by_id: dict[int, Structure]
    by_acronym: dict[str, Structure]
    by_plain_name: dict[str, Structure]

    def spelled(self, text: str) -> Structure | None:
        """By its acronym, in which letter case matters, or by its full name."""
        return self.by_acronym.get(text) or self.by_plain_name.get(_plain(text))


def acronym_of(structure_id: int) -> str:
    """Empty if there is no such structure. IBL negates the ids of the left hemisphere."""
    structure = load_ontology().by_id.get(abs(structure_id))
    return structure.acronym if structure else ""


@cache
def load_ontology() -> Ontology:
    lines = (DATA / "allen-structures.csv").read_text(encoding="utf-8").splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    summaries = {row["acronym"] for row in rows if row["summary"] == "1"}
    known: dict[str, Structure] = {}
    for row in rows:  # Parents come first.
        acronym, parent = row["acronym"], known[row["parent"]] if row["parent"] else None
        lineage = (*parent.lineage, acronym) if parent else (acronym,)
        area = parent.area if parent and row["layer"] else acronym
        summary = next((own for own in reversed(lineage) if own in summaries), area)
        known[acronym] = Structure(
            int(row["id"]), acronym, row["name"], lineage, area, row["layer"], summary
        )
    return Ontology(
        {own.id: own for own in known.values()},
        known,
        {_plain(own.name): own for own in known.values()},
    )


def _plain(name: str) -> str:
    """Copies of the ontology differ in their commas and capitals."""
    return re.sub(r"[\s,/]", "", name.casefold())
