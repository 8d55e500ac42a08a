"""What an estimator is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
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
    quantity: str
    smoothed: Floats | None = None
    """What was fitted, if that is not `measured`, which is then a histogram."""
    errors: Floats | None = None
    """The standard errors of `measured`, if the fit is weighted by them."""
    fitted: Floats | None = None
    """The model, if it is more than one exponential. NaN before the fit's start."""
    components: Mapping[str, Floats] = field(default_factory=dict)
    """The parts that are clear enough to name, the baseline first. They add up to nearly it."""

    @property
    def fitted_to(self) -> Floats:
        return self.measured if self.smoothed is None else self.smoothed


@dataclass(frozen=True)
class WithTrials(Generic[SettingsT]):
    """An estimator's functions for when each train's session has a table of trials."""

    fit: Callable[[SpikeTrains, Sequence[Floats], SettingsT, Sequence[pd.DataFrame]], pd.DataFrame]
    curves: Callable[[Floats, Floats, SettingsT, pd.DataFrame], Curves]
    caveat: Callable[[Sequence[Floats], Sequence[Floats], SettingsT, Sequence[pd.DataFrame]], str]
    """A warning, if any, from a sample of a dataset's trains."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimator(Generic[SettingsT]):
    """Its functions take a train's windows too: the intervals to analyse, sorted and apart."""

    name: str
    title: str
    summary: str
    """One line on when to use it."""
    version: int
    """Part of the cache key: raise it whenever the same input would give another fit."""
    settings: type[SettingsT]
    fit: Callable[[SpikeTrains, Sequence[Floats], SettingsT], pd.DataFrame]
    """A row per train, as `fit_rows` makes them."""
    curves: Callable[[Floats, Floats, SettingsT], Curves]
    cost_s: Callable[[Integers, Floats, SettingsT], Floats]
    """Roughly, on one core, given each train's spikes and the seconds in its windows."""
    method: Callable[[SettingsT], str]
    """A few sentences for a paper's methods, with citations."""
    interval: Callable[[Floats, Floats, SettingsT], tuple[float, float]] | None = None
    """Tau's 95% interval, unless `fit` gives it."""
    caveat: Callable[[float, SettingsT], str] | None = None
    """A warning, if any, about data observed in pieces of this many seconds."""
    surrogate: Callable[[Floats, Floats, SettingsT, int], list[Floats]] | None = None
    """So many windows of spikes simulated from the fit, each timed from its start."""
    with_trials: WithTrials[SettingsT] | None = None
    thresholds: Mapping[str, float | None] = field(default_factory=dict)
    """Where its defaults are not those of the cross-species paper."""
    gives: tuple[str, ...] = ()
    """The columns of its fits that not every estimator fills. Pages hide what needs another."""
    is_costly: bool = False
    """Whether users are told the expected time, and the dashboard waits for their word."""
    preset_of: str = ""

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
        self.fit(SpikeTrains.of([np.linspace(0, 1, 30) ** 2]), [np.array([[0.0, 1.0]])], settings)

    def curves_of(
        self, times_s: Floats, windows: Floats, settings: SettingsT, trials: pd.DataFrame | None
    ) -> Curves:
        if self.with_trials and trials is not None:
            return self.with_trials.curves(times_s, windows, settings, trials)
        return self.curves(times_s, windows, settings)

    def fit_every_neuron(
        self,
        trains: SpikeTrains,
        windows: Sequence[Floats],
        settings: SettingsT,
        trials: Sequence[pd.DataFrame] | None = None,
    ) -> pd.DataFrame:
        """Like `fit`, but a neuron that breaks the estimator gets a reason and spares the rest."""
        try:
            if self.with_trials and trials:
                return self.with_trials.fit(trains, windows, settings, trials)
            return self.fit(trains, windows, settings)
        except (MemoryError, OSError, ImportError):
            raise  # The machine's fault, not a neuron's: it must not be cached as a result.
        except Exception as error:
            if len(trains) == 1:
                return fit_rows([f"the estimator failed ({type(error).__name__}: {error})"])
        alone = [
            self.fit_every_neuron(
                SpikeTrains.of([train]), [own], settings, trials and [trials[row]]
            )
            for row, (train, own) in enumerate(zip(trains, windows, strict=True))
        ]
        return pd.concat(alone, ignore_index=True)


def first_failures(trains: SpikeTrains, causes: Mapping[str, ArrayLike]) -> list[str]:
    """For each train, the first cause that applies to it; empty if none does."""
    causes = {"no spikes": trains.counts == 0, "only one spike": trains.counts == 1, **causes}
    applies = [np.asarray(where, dtype=bool) for where in causes.values()]
    return np.select(applies, list(causes), default="").tolist()


def fit_rows(
    failures: list[str], flag_bits: Integers | int = 0, **numbers: ArrayLike
) -> pd.DataFrame:
    """The standard table of fits. A neuron with a failure has no numbers."""
    failed = np.array([bool(failure) for failure in failures], dtype=bool)
    columns = {
        name: np.where(failed, np.nan, numbers.get(name, np.nan))
        for name in dict.fromkeys((*FIT_NUMBERS, *numbers))
    }
    bits = np.where(failed, 0, flag_bits)
    return pd.DataFrame({**columns, FAILURE: pd.array(failures, dtype="str"), FLAG_BITS: bits})
