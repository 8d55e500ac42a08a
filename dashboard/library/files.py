"""Which of the names that a user gives belong together, and how they asked them to be read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dashboard.errors import UserError
from dashboard.library.analysis import mistake_in
from dashboard.phrases import listed
from dashboard.readers.files import with_companions
from dashboard.readers.group_labels import is_group_table
from dashboard.readers.layouts.tabular import ROLE_TITLES
from dashboard.readers.maps.read import is_part_of_maps, is_table_of_cells
from dashboard.readers.options import ReadOptions
from dashboard.readers.sources import side_kind
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.store import DatasetStore


def grouped(inputs: Sequence[str], together: bool) -> dict[str, list[Path]]:
    """Each dataset's files, under its first argument. A stored dataset has none.

    Each file is a dataset, except that the parts of one recording stay together, as do maps; a
    side table goes with the one dataset in its folder, and one of subjects or sessions with all.
    """
    groups: dict[str, list[Path]] = {}
    owners: dict[Path, str] = {}
    has_maps = any(is_part_of_maps(Path(text)) for text in inputs)
    for text in dict.fromkeys(inputs):
        path = Path(text)
        if not (text and path.exists()):
            groups[text] = []
        else:
            is_mapped = has_maps and (is_part_of_maps(path) or is_table_of_cells(path))
            owner = owners.setdefault(
                Path() if together or is_mapped else with_companions(path)[0], text
            )
            groups.setdefault(owner, []).append(path)
    singles = {text: own[0] for text, own in groups.items() if len(own) == 1 < len(groups)}
    shared = [groups.pop(text)[0] for text, path in singles.items() if is_group_table(path)]
    for text, path in singles.items():
        if text in groups and side_kind(path):
            mains = [
                own
                for own in groups.values()
                if own and own[0].parent == path.parent and own[0].is_file()
                if not side_kind(own[0])
            ]
            if len(mains) == 1:
                mains[0] += groups.pop(text)
    if not any(groups.values()):
        return groups | {str(path): [path] for path in shared}
    return {text: own and own + shared for text, own in groups.items()}


def read_options(given: Mapping[str, Any], columns: Mapping[str, str]) -> ReadOptions:
    """`given` may hold other options too."""
    if strangers := columns.keys() - ROLE_TITLES.keys():
        raise UserError(
            f"--column: there is no role {listed(strangers)}. Choose from: "
            f"{listed(ROLE_TITLES, 20)}."
        )
    named = {role: str(name) for role in ("time", "unit") if (name := given.get(f"{role}_column"))}
    values = {name: value for name, value in given.items() if name in ReadOptions.model_fields}
    try:
        return ReadOptions.model_validate(values | {"columns": {**columns, **named}})
    except ValidationError as error:
        raise UserError(mistake_in(error)) from None


def stored(datasets: DatasetStore, name: str) -> Dataset:
    if (dataset := datasets.find(name)) is None:
        raise UserError(
            f"{name}: there is no such file, folder or stored dataset. "
            f"The stored datasets are: {listed(datasets.ids())}."
        )
    return dataset


def told_apart(named: Iterable[tuple[str, Dataset]]) -> list[Dataset]:
    """A dataset whose id is taken goes by the name that it comes with."""
    datasets: dict[str, Dataset] = {}
    for name, dataset in named:
        ids = (dataset.id, name, f"{name} ({len(datasets) + 1})")
        free = next(own for own in ids if own not in datasets)
        datasets[free] = dataset if free == dataset.id else replace(dataset, id=free)
    return list(datasets.values())
