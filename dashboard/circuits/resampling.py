"""Cells of one animal are not independent, so animals are relabelled and resampled whole."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import special

from dashboard.recording.spikes import Floats, Integers

_SEED = 0
_FEWEST_SUBJECTS = 2


@dataclass(frozen=True)
class Design:
    """The cells of one or two groups."""

    unit: Literal["subject", "cell"]
    owner: Integers
    is_b: Any

    @classmethod
    def of(cls, subjects: pd.Series, is_b: Any) -> Self:
        """Cells count if most have no subject, or a group has only one. The unnamed are one."""
        owner, is_named = pd.factorize(subjects)[0], (subjects != "").to_numpy()
        sides = [side for side in (is_b, ~is_b) if side.any()]
        if all(is_named[s].mean() >= 0.5 and len(set(owner[s])) >= _FEWEST_SUBJECTS for s in sides):
            return cls("subject", owner, is_b)
        return cls("cell", np.arange(len(owner)), is_b)

    @property
    def n_units(self) -> int:
        return int(self.owner.max()) + 1

    @property
    def strata(self) -> tuple[Integers, Integers, Integers]:
        """The units that are only in the first group, only in the second, and in both."""
        share = np.bincount(self.owner, self.is_b) / np.bincount(self.owner)
        in_both = (share > 0) & (share < 1)
        return np.flatnonzero(share == 0), np.flatnonzero(share == 1), np.flatnonzero(in_both)

    @property
    def least_p(self) -> float:
        """What even the clearest difference would give."""
        a, b, both = map(len, self.strata)
        return (1 + (a == b)) / (math.comb(a + b, a) * 2**both)

    def relabellings(self, n: int) -> Any:
        """`is_b` as it is, then n times at random. An animal in both groups may swap its sides."""
        rng, (a, b, both) = np.random.default_rng(_SEED), self.strata
        was_b = np.repeat([False, True], [len(a), len(b)])
        changes = np.zeros((n + 1, self.n_units), dtype=bool)
        changes[1:, np.concatenate([a, b])] = rng.permuted(np.tile(was_b, (n, 1)), axis=1) != was_b
        changes[1:, both] = rng.random((n, len(both))) < 0.5
        return changes[:, self.owner] ^ self.is_b

    def resamples(self, n: int) -> Floats:
        """How often each cell is drawn: once, and then in n resamples."""
        rng, counts = np.random.default_rng(_SEED), np.ones((n + 1, self.n_units))
        for units in filter(len, self.strata):
            counts[1:, units] = rng.multinomial(len(units), np.full(len(units), 1 / len(units)), n)
        return counts[:, self.owner]

    def interval(self, values: Floats) -> tuple[float, float]:
        """Around the first value, from the others' logarithms.

        Percentiles of a few animals' resamples are too narrow, so Student's t widens their SD.
        """
        df = self.n_units - len(list(filter(len, self.strata)))
        if df < 1 or not values[0] > 0 or (values > 0).mean() < 0.975:
            return np.nan, np.nan
        spread = np.log(values[1:][values[1:] > 0]).std() * np.sqrt(self.n_units / df)
        factor = np.exp(special.stdtrit(df, 0.975) * spread)
        return float(values[0] / factor), float(values[0] * factor)


def p_of_first(sizes: Floats) -> Any:
    """The share of all the relabellings whose statistic is at least the first's."""
    at_least = ~(sizes < sizes[0] - 1e-9 * np.abs(sizes[0]))
    return np.where(np.isnan(sizes[0]), np.nan, at_least.mean(axis=0))
