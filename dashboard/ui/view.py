"""What the user is looking at. It is all in the URL, so the server keeps nothing per user."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, get_args, get_origin
from urllib.parse import parse_qsl, urlencode

from pydantic import BaseModel, ValidationError

from dashboard.errors import UserError
from dashboard.estimators.base import Estimator, Settings
from dashboard.estimators.registry import DEFAULT_ESTIMATOR, ESTIMATORS, find_estimator
from dashboard.jobs.computations.fitting import estimator_of_tables
from dashboard.jobs.computations.selection import thresholds_for
from dashboard.population.inclusion import Thresholds
from dashboard.recording.conditions import Conditions, parsed
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.store import DEMO

SETTING_PREFIX = "set."
WHERE, TRIALS = "where", "trials"
"""Each is repeated, with a NAME=VALUE that keeps neurons, or trials."""
AS_LONG_AS = "as_long_as"
"""On the Neurons page alone, an epoch to whose length the time analysed is cut."""
FIGURE = "figure"
"""The name of the one figure to show, large."""
PRESENT = "present"
"""In presentation mode, the number of the saved view that is shown."""

Model = TypeVar("Model", bound=BaseModel)


class Query:
    def __init__(self, text: str | None) -> None:
        self._pairs = parse_qsl((text or "").removeprefix("?"), keep_blank_values=True)

    def __str__(self) -> str:
        return urlencode(self._pairs)

    def one(self, key: str) -> str | None:
        return dict(self._pairs).get(key)

    def many(self, key: str) -> tuple[str, ...] | None:
        """None if the key is absent; a key with no value is the empty list."""
        values = [value for name, value in self._pairs if name == key]
        return tuple(dict.fromkeys(filter(None, values))) if values else None

    def prefixed(self, prefix: str) -> dict[str, str]:
        return {k.removeprefix(prefix): value for k, value in self._pairs if k.startswith(prefix)}

    def without(self, *keys: str) -> "Query":
        return Query(urlencode([pair for pair in self._pairs if pair[0] not in keys]))

    def parse(self, model: type[Model]) -> Model:
        """A blank value is None. One that makes no sense gives way to the default."""
        values: dict[str, Any] = {
            key: value or None for key, value in self._pairs if key in model.model_fields
        }
        values |= {key: self.many(key) for key in values if holds_many(model, key)}
        try:
            return model.model_validate(values)
        except ValidationError as error:
            wrong = {problem["loc"][0] for problem in error.errors()}
            return model.model_validate({k: v for k, v in values.items() if k not in wrong})


def holds_many(model: type[BaseModel], key: str) -> bool:
    """Whether the field is an optional tuple, whose key is repeated for each value."""
    return any(get_origin(kind) is tuple for kind in get_args(model.model_fields[key].annotation))


@dataclass(frozen=True)
class View:
    datasets: tuple[str, ...]
    regions: tuple[str, ...] | None
    """None leaves it to the datasets; empty means all."""
    estimator: Estimator[Any]
    settings: Settings | None
    """None while they are invalid, and `problem` says why."""
    epoch: str | None
    thresholds: Thresholds
    problem: str = ""
    where: Conditions = ()
    trials_where: Conditions = ()
    as_long_as: str | None = None


def chosen_datasets(query: Query) -> tuple[str, ...]:
    datasets = query.many("data")
    return (DEMO,) if datasets is None else datasets


def view_of(query: Query, datasets: Sequence[Dataset] = ()) -> View:
    estimator, settings, problem = ESTIMATORS[DEFAULT_ESTIMATOR], None, ""
    imposed = estimator_of_tables(datasets)
    try:
        estimator = imposed or find_estimator(query.one("estimator") or DEFAULT_ESTIMATOR)
        given = {key: value for key, value in query.prefixed(SETTING_PREFIX).items() if value}
        settings = estimator.parse_settings({} if imposed else given)
    except UserError as error:
        problem = str(error)
    limits = query.parse(Thresholds)
    lifted = {
        name: None for name, limit in limits.limits().items() if limit and not math.isfinite(limit)
    }
    return View(
        datasets=chosen_datasets(query),
        regions=query.many("regions"),
        estimator=estimator,
        settings=settings,
        epoch=query.one("epoch") or None,
        thresholds=thresholds_for(limits.with_limits(**lifted), estimator, datasets),
        problem=problem,
        where=parsed(query.many(WHERE) or ()),
        trials_where=parsed(query.many(TRIALS) or ()),
        as_long_as=query.one(AS_LONG_AS) or None,
    )
