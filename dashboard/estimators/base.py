"""What an estimator is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel, ValidationError

from dashboard.errors import UserError
from dashboard.phrases import listed, shortened
from dashboard.recording.contents import FAILURE, FIT_NUMBERS
from dashboard.recording.flags import FLAG_BITS
from dashboard.recording.spikes import Floats, Integers, SpikeTrains


class Settings(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """An estimator's settings. The form, `--set`, validation and the cache key come from it."""


SettingsT = TypeVar("SettingsT", bound=Settings)


@dataclass(frozen=True)
class Curves:
    """The data behind one neuron's fit."""

    lags_ms: Floats
    measured: Floats
    smoothed: Floats
    quantity: str


@dataclass(frozen=True)
class Estimator(Generic[SettingsT]):
    name: str
    title: str
    summary: str
    version: int
    """Part of the cache key: raise it whenever the same input would give another fit."""
    seconds_per_million_spikes: float
    """Roughly, on one core. It sizes batches and decides whether workers are worth starting."""
    settings: type[SettingsT]
    fit: Callable[[SpikeTrains, SettingsT], pd.DataFrame]
    """A row per train, as `fit_rows` makes them."""
    curves: Callable[[Floats, SettingsT], Curves]
    interval: Callable[[Floats, Floats, SettingsT], tuple[float, float]]
    """Tau's 95% interval, given a train and the intervals in which it was observed."""
    method: Callable[[SettingsT], str]
    """A few sentences for a paper's methods, with citations."""
    caveat: Callable[[float, SettingsT], str]
    """A warning, if any, about data observed in pieces of this many seconds."""

    def parse_settings(self, values: Mapping[str, object]) -> SettingsT:
        try:
            return self.settings.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
        if problem["type"] == "extra_forbidden":
            raise UserError(
                f"The {self.name} estimator has no setting {listed(problem['loc'])}. "
                f"Its settings are {listed(self.settings.model_fields, most=20)}."
            )
        cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not problem["loc"]:
            raise UserError(f"The {self.name} settings do not go together: {cause}.")
        given = shortened(repr(problem["input"]))
        raise UserError(f"The {self.name} setting {problem['loc'][0]} is {given}, but {cause}.")

    def warm_up(self, settings: SettingsT) -> None:
        """Load the compiled kernels, which takes a second, before they are needed."""
        self.fit(SpikeTrains.of([[0.0, 0.01]]), settings)

    def fit_every_neuron(self, trains: SpikeTrains, settings: SettingsT) -> pd.DataFrame:
        """Like `fit`, but a neuron that breaks the estimator gets a reason and spares the rest."""
        try:
            return self.fit(trains, settings)
        except (MemoryError, OSError, ImportError):
            raise  # The machine's fault, not a neuron's: it must not be cached as a result.
        except Exception as error:
            if len(trains) == 1:
                return fit_rows([f"the estimator failed ({type(error).__name__}: {error})"])
        alone = [self.fit_every_neuron(SpikeTrains.of([train]), settings) for train in trains]
        return pd.concat(alone, ignore_index=True)


def fit_rows(failures: list[str], flag_bits: Integers | int = 0, **numbers: Floats) -> pd.DataFrame:
    """The standard table of fits. A neuron with a failure has no numbers."""
    failed = np.array([bool(failure) for failure in failures], dtype=bool)
    columns = {name: np.where(failed, np.nan, numbers.get(name, np.nan)) for name in FIT_NUMBERS}
    bits = np.where(failed, 0, flag_bits)
    return pd.DataFrame({**columns, FAILURE: pd.array(failures, dtype="str"), FLAG_BITS: bits})
