"""The curves behind the fits: a row for each neuron and lag."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.figures.neuron import fitted_to_lags
from dashboard.jobs.computations.fitting import Fitting
from dashboard.library.analysis import Analysis
from dashboard.phrases import joined
from dashboard.readers.options import Progress
from dashboard.recording.spikes import Floats

_NAMES = ["dataset", "session", "unit"]
_NUMBERS = ["lag_ms", "measured", "fitted", "smoothed", "error"]
_ROWS_AT_ONCE = 50_000


def curve_tables(analysis: Analysis, warn: Callable[[str], None]) -> Iterator[pd.DataFrame]:
    """In the order of the fits, a few neurons at a time so that memory does not grow with them."""
    fittings = {own.dataset.id: own for own in analysis.selection.fittings}
    table = analysis.table
    lacking = [own.dataset for own in fittings.values() if not own.dataset.has_spikes]
    neurons = table[~table["dataset"].isin([dataset.id for dataset in lacking])]
    cause = f"{joined(dataset.title for dataset in lacking)}: a table of fits holds no curves."
    if neurons.empty:
        raise UserError(f"{cause} Give the spikes that were fitted.")
    if lacking:
        warn(f"{cause} Its neurons are left out of them.")
    return _in_parts(neurons, fittings, analysis.host.progress)


def _in_parts(
    neurons: pd.DataFrame, fittings: dict[str, Fitting], progress: Progress
) -> Iterator[pd.DataFrame]:
    parts: list[Floats] = []
    for done, (_, neuron) in enumerate(neurons.iterrows(), 1):
        parts.append(_numbers(fittings[neuron["dataset"]], neuron))
        progress("Gathering the curves", done / len(neurons))
        if done == len(neurons) or sum(map(len, parts)) >= _ROWS_AT_ONCE:
            places = np.repeat(np.arange(done - len(parts), done), [len(own) for own in parts])
            names = neurons[_NAMES].iloc[places].astype("str").reset_index(drop=True)
            yield names.join(pd.DataFrame(np.concatenate(parts), columns=_NUMBERS))
            parts = []


def _numbers(fitting: Fitting, neuron: pd.Series) -> Floats:
    curves = fitting.curves(neuron["row"])
    absent = np.full(len(curves.lags_ms), np.nan)
    further = [absent if own is None else own for own in (curves.smoothed, curves.errors)]
    lags_ms = curves.lags_ms.round(9)
    return np.column_stack([lags_ms, curves.measured, fitted_to_lags(neuron, curves), *further])
