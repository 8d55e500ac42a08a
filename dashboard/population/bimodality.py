"""Evidence that a group's timescales or latencies fall into two kinds.

No one test decides. Skew alone makes two Gaussians fit better than one, and the dip test misses
a small second mode however far off it lies.
"""

import warnings
from dataclasses import dataclass, replace
from enum import StrEnum

import diptest
import numpy as np
import pandas as pd
from scipy import special

from dashboard.population.groups import Cell, Groups
from dashboard.population.linear_models import false_discovery_rates
from dashboard.population.mixture import Mixture, fit_mixture
from dashboard.recording.spikes import Floats

FEWEST_NEURONS = 20
ALPHA = 0.05
STRONG_DELTA_BIC = 10
_FAR_APART_D = 4
_SMALLEST_WEIGHT = 0.1
_VALLEY_WINDOW_SDS = 0.75
_EXTRA_PARAMETERS = 3


class Verdict(StrEnum):
    BIMODAL = "bimodal"
    MIXED = "skewed or mixed"
    NO_EVIDENCE = "no evidence"
    TOO_FEW = "too few neurons"


@dataclass(frozen=True)
class Bimodality:
    n: int
    dip_p: float
    """Hartigan's dip test; a small p speaks against a single mode."""
    dip_p_fdr: float
    delta_bic: float
    """BIC of one Gaussian minus that of two: positive favours two."""
    ashman_d: float
    n_modes: int
    """Of the fitted density."""
    valley_p: float
    """The chance of so few neurons in the fitted valley against the lesser peak, were it flat."""
    boundary_ms: float
    """Where a neuron becomes likelier to belong to the upper component."""
    mixture: Mixture
    """Of the natural logarithm of the values."""

    @property
    def verdict(self) -> Verdict:
        fits_better = self.delta_bic > STRONG_DELTA_BIC
        is_sizeable = self.mixture.weights.min() >= _SMALLEST_WEIGHT
        is_distant = self.valley_p < ALPHA or self.ashman_d > _FAR_APART_D
        stands_apart = fits_better and is_sizeable and is_distant
        if self.n_modes == 2 and (self.dip_p_fdr < ALPHA or stands_apart):
            return Verdict.BIMODAL
        return Verdict.MIXED if fits_better or self.dip_p_fdr < ALPHA else Verdict.NO_EVIDENCE


def grid_step(values: Floats) -> float:
    """The spacing of values that can only lie on a grid, as latencies do; otherwise 0."""
    distinct = np.unique(values.round(9))
    if len(distinct) < 3 or len(distinct) > 0.9 * len(values):
        return 0.0
    step = float(np.diff(distinct).min())
    places = (distinct - distinct[0]) / step
    return (
        step
        if np.abs(places - places.round()).max() < 0.05
        and step <= distinct[distinct > 0][0] * 1.001
        else 0.0
    )


def assess_bimodality(values_ms: Floats, step_ms: float = 0) -> Bimodality | None:
    """Test the positive values on a log scale. None if there are too few, or all are alike.

    Values on a grid are spread over their step first, or every tie would count as a mode.
    """
    values_ms = np.sort(values_ms[values_ms > 0])
    if len(values_ms) < FEWEST_NEURONS or np.ptp(np.log(values_ms)) < 1e-9:
        return None
    logs = np.log(
        values_ms + step_ms * np.random.default_rng(0).uniform(-0.49, 0.49, len(values_ms))
    )
    with warnings.catch_warnings():
        # Past its table's largest n the test uses that row, which is accurate by then.
        warnings.filterwarnings("ignore", "Sample size exceeds")
        dip_p = float(diptest.diptest(logs)[1])
    mixture = fit_mixture(logs)
    one = -len(logs) / 2 * (np.log(2 * np.pi * logs.var()) + 1)
    two = np.log(mixture.densities(logs).sum(axis=0) + 1e-300).sum()
    between = np.linspace(mixture.means[0], mixture.means[1], 201)
    lower, upper = mixture.densities(between)
    valley = _valley(between, lower + upper)
    return Bimodality(
        n=len(logs),
        dip_p=dip_p,
        dip_p_fdr=dip_p,
        delta_bic=float(2 * (two - one) - _EXTRA_PARAMETERS * np.log(len(logs))),
        ashman_d=float(np.sqrt(2) * np.ptp(mixture.means) / np.hypot(*mixture.sds)),
        n_modes=1 if valley is None else 2,
        valley_p=1.0 if valley is None else _valley_p(logs, valley, mixture),
        boundary_ms=float(np.exp(between[min(np.sum(lower >= upper), 200)])),
        mixture=mixture,
    )


def _valley(places: Floats, density: Floats) -> float | None:
    """Where the density has a minimum, if it has one."""
    falls = np.diff(density) < 0
    turns = np.flatnonzero(falls[:-1] & ~falls[1:])
    return float(places[turns[0] + 1]) if len(turns) else None


def _valley_p(logs: Floats, valley: float, mixture: Mixture) -> float:
    """Counts the neurons themselves, in equal windows, so a wrong shape of fit cannot fake it."""
    nearest = np.abs(mixture.means - valley).min()
    reach = min(_VALLEY_WINDOW_SDS * mixture.sds.max(), nearest / 2)
    in_valley, *at_peaks = (np.sum(np.abs(logs - at) < reach) for at in (valley, *mixture.means))
    return float(special.bdtr(in_valley, in_valley + min(at_peaks), 0.5))


def assess_cells(groups: Groups, cells: list[Cell], column: str) -> list[Bimodality | None]:
    """The dip tests are corrected together."""
    samples = [groups.values(cell, column) for cell in cells]
    step_ms = grid_step(np.concatenate([[], *samples]))
    found = [assess_bimodality(values, step_ms) for values in samples]
    corrected = iter(false_discovery_rates([item.dip_p for item in found if item]))
    return [item and replace(item, dip_p_fdr=float(next(corrected))) for item in found]


def bimodality_table(
    groups: Groups, cells: list[Cell], column: str, found: list[Bimodality | None]
) -> pd.DataFrame:
    rows = []
    for cell, evidence in zip(cells, found, strict=True):
        n = int((groups.values(cell, column) > 0).sum())
        verdict = Verdict.TOO_FEW if n < FEWEST_NEURONS else Verdict.NO_EVIDENCE
        row = {
            "group": cell.group,
            "colour": cell.colour,
            "n": n,
            "verdict": str(evidence.verdict if evidence else verdict),
        }
        if evidence:
            names = ("dip_p", "dip_p_fdr", "delta_bic", "ashman_d", "n_modes", "valley_p")
            row |= {name: getattr(evidence, name) for name in names}
            row |= dict(
                zip(("lower_mode_ms", "upper_mode_ms"), np.exp(evidence.mixture.means), strict=True)
            )
            row |= dict(
                zip(("lower_weight", "upper_weight"), evidence.mixture.weights, strict=True)
            )
        rows.append(row)
    return pd.DataFrame(rows)
