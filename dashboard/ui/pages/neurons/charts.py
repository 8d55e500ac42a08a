"""The chosen neuron with the spikes behind it, and its figures."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from dashboard.estimators.base import Curves
from dashboard.figures.diagnostics import SpikeEvidence, diagnostics_figure
from dashboard.figures.neuron import fit_figure
from dashboard.figures.theme import LIGHT, Figure, Theme, numbers_in
from dashboard.recording.intervals import equal_shares
from dashboard.recording.spikes import Floats, SpikeTrains
from dashboard.ui.backend import Results
from dashboard.ui.pages.neurons.rows import find_neurons
from dashboard.workspace.fitting import Fitting

FIT, DIAGNOSTICS, SCATTER = "neuron-fit", "neuron-diagnostics", "tau-against-r2"


@dataclass(frozen=True)
class Neuron:
    row: pd.Series
    fitting: Fitting

    @classmethod
    def find(cls, results: Results, key: str | None) -> Self | None:
        if results.table is None:
            return None
        found = find_neurons(results.table, [key or ""])
        return cls.of(results, found.iloc[0]) if len(found) else None

    @classmethod
    def of(cls, results: Results, row: pd.Series) -> Self:
        return cls(row, results.fitting_of(row["dataset"]))

    @cached_property
    def train(self) -> Floats | None:
        return self.fitting.train(self.row["row"]) if self.fitting.dataset.has_spikes else None

    @property
    def curves(self) -> Curves | None:
        fitting = self.fitting
        return (
            None if self.train is None else fitting.estimator.curves(self.train, fitting.settings)
        )

    def interval_ms(self) -> tuple[float, float]:
        if self.train is None or not self.row["tau_ms"] > 0:
            return self.row["tau_low_ms"], self.row["tau_high_ms"]
        fitting = self.fitting
        return fitting.estimator.interval(
            self.train, fitting.windows[self.row["row"]], fitting.settings
        )

    def diagnostics(self, table: pd.DataFrame, theme: Theme) -> Figure:
        is_peer = (
            table["included"]
            & (table["area"] == self.row["area"])
            & (table["species"] == self.row["species"])
        )
        return diagnostics_figure(
            self.row, table["tau_ms"][is_peer].to_numpy(), self._evidence(), theme
        )

    def _evidence(self) -> SpikeEvidence | None:
        if self.train is None:
            return None
        estimator, settings, observed = (
            self.fitting.estimator,
            self.fitting.settings,
            self.fitting.windows[self.row["row"]],
        )
        halves = np.split(self.train, self.train.searchsorted(equal_shares(observed, 2)[1:2]))
        taus_ms = estimator.fit_every_neuron(SpikeTrains.of(halves), settings)["tau_ms"]
        curves = [estimator.curves(half, settings) for half in halves]
        return SpikeEvidence(self.train, observed, list(zip(curves, taus_ms, strict=True)))


def chart_numbers(name: str, results: Results, key: str | None) -> pd.DataFrame | None:
    table, neuron = results.table, Neuron.find(results, key)
    if table is not None and name == SCATTER:
        return table[["dataset", "session", "unit", "tau_ms", "r2", "included"]]
    if table is not None and neuron and name == DIAGNOSTICS:
        return numbers_in(neuron.diagnostics(table, LIGHT))
    if neuron and name == FIT:
        return numbers_in(fit_figure(neuron.row, neuron.curves, LIGHT)).rename(
            columns={"x": "lag_ms"}
        )
    return None
