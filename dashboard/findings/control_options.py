"""The choices on the Controls page, and what each menu offers."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Literal

from pydantic import Field

from dashboard.estimators.autocorrelogram import AUTOCORRELOGRAM
from dashboard.estimators.registry import DEFAULT_ESTIMATOR, ESTIMATORS
from dashboard.findings.section import Options, Scene
from dashboard.jobs.computations.fitting import (
    Fitting,
    epochs_in,
    estimator_of_tables,
    expected_time,
)
from dashboard.population.inclusion import RULES, Thresholds
from dashboard.workspace.dataset import Dataset

SAME, ALL_TIME, EPOCH_PREFIX = "same", "all", "in "
THRESHOLD_TITLES = {
    name: Thresholds.model_fields[name].title or name for name in Thresholds().limits()
}


class ControlOptions(Options, frozen=True, allow_inf_nan=False):
    estimator: str = DEFAULT_ESTIMATOR
    """The sidebar's, on which the menus depend."""
    sweep: str = Field(default="", title="Threshold")
    slow: Literal["left_out", "included"] = Field(default="left_out", title="Slow estimators")
    versus: str = Field(default="", title="Neuron by neuron, against")
    versus_time: str = Field(default=SAME, title="Fitted on")
    plan_rate_hz: float = Field(default=4, ge=0.05, le=200, title="Rate (Hz)")
    plan_minutes: float = Field(default=10, ge=0.1, le=600, title="Minutes")
    plan_tau_ms: float = Field(default=150, ge=5, le=5000, title="Tau (ms)")
    plan_contrast: float = Field(default=1, ge=0.05, le=50, title="Peak above chance")
    plan_trial_s: float = Field(default=0, ge=0, le=600, title="Trial length (s), or 0")


def swept_threshold(scene: Scene) -> str:
    offered = [rule.threshold for rule in RULES if scene.has(rule.column)] or ["min_r2"]
    chosen = scene.options_as(ControlOptions).sweep
    return chosen if chosen in offered else offered[0]


def rivals(estimator: str, other_time: bool) -> list[str]:
    """What an estimator can be set against, the likeliest wish first."""
    best = AUTOCORRELOGRAM.name if estimator != AUTOCORRELOGRAM.name else DEFAULT_ESTIMATOR
    names = dict.fromkeys([estimator if other_time else best, *ESTIMATORS])
    return [name for name in names if other_time or name != estimator]


def _thresholds(datasets: Sequence[Dataset], options: ControlOptions) -> Mapping[str, str]:
    chosen = estimator_of_tables(datasets) or ESTIMATORS.get(options.estimator, AUTOCORRELOGRAM)
    fittings = [Fitting(dataset, chosen, chosen.settings()) for dataset in datasets]
    return {
        rule.threshold: THRESHOLD_TITLES[rule.threshold]
        for rule in RULES
        if rule.column == "tau_ms" or any(rule.column in fitting.gives for fitting in fittings)
    }


def _estimators(datasets: Sequence[Dataset], options: ControlOptions) -> Mapping[str, str]:
    names = rivals(options.estimator, options.versus_time != SAME)
    return {name: _with_expected_time(name, tuple(datasets)) for name in names}


@lru_cache(maxsize=32)
def _with_expected_time(name: str, datasets: tuple[Dataset, ...]) -> str:
    if not (estimator := ESTIMATORS[name]).is_costly:
        return name
    fittings = [Fitting(dataset, estimator, estimator.settings()) for dataset in datasets]
    return f"{name} ({expected_time(fittings)})"


def _times(datasets: Sequence[Dataset], options: ControlOptions) -> Mapping[str, str]:
    epochs = {EPOCH_PREFIX + name: name for name in epochs_in(datasets)}
    return {SAME: "the same time", ALL_TIME: "all the time", **epochs}


MENUS = {"sweep": _thresholds, "versus": _estimators, "versus_time": _times}
