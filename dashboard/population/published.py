"""Which published timescales a group of neurons may be set beside."""

import pandas as pd

from dashboard.population.groups import Groups
from dashboard.recording.published import load_published

_PRESETS_PUBLISHED_AS = {"nougaret": "spike-count"}
_LABELS = ["species", "region", "area", "estimator"]


def has_published(neurons: pd.DataFrame) -> bool:
    places = neurons[_LABELS[:3]].drop_duplicates().itertuples(index=False)
    known = set(_places(load_published()))
    return any((kind, name.casefold()) in known for kind, *names in places for name in names)


def published_for(groups: Groups) -> pd.DataFrame:
    """The values for the one species and region, or area, that all of a cell's neurons share.

    With `group`, `colour` and `same_method`, and under the index that `load_published` gives.
    """
    published = load_published()
    labels = groups.table.reindex(columns=_LABELS, fill_value="").to_numpy()
    places, found = _places(published), []
    for cell in groups.cells:
        distinct = map(set, labels[cell.included_rows].T)
        species, region, area, estimator = (own.pop() if len(own) == 1 else "" for own in distinct)
        method = _PRESETS_PUBLISHED_AS.get(estimator, estimator)
        found += [
            (row, cell.group, cell.colour, published["method"][row] == method)
            for row, place in enumerate(places)
            if place in ((species, region.casefold()), (species, area.casefold()))
        ]
    cells = pd.DataFrame(found, columns=["row", "group", "colour", "same_method"])
    return cells.astype({"row": int, "same_method": bool}).set_index("row").join(published)


def _places(published: pd.DataFrame) -> list[tuple[str, str]]:
    return list(zip(published["species"], published["area"].str.casefold(), strict=True))
