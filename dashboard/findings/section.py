"""What a section of a page is made of."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import pandas as pd
from pydantic import BaseModel

from dashboard.figures.distributions import Scale
from dashboard.figures.groups import MEASURES, Measure, unit_of
from dashboard.figures.theme import Figure, Theme
from dashboard.findings.basis import Basis, included_fits
from dashboard.findings.wording import from_subjects
from dashboard.jobs.computations.base import Computation, Obtain
from dashboard.jobs.computations.fitting import SPIKES, Fitting
from dashboard.jobs.computations.statistic import USUAL_MEASURES
from dashboard.jobs.computations.study import Method, Study, Tables
from dashboard.phrases import counted
from dashboard.population.acceptance import swayed_means
from dashboard.population.groups import Groups, NoAnalysisError
from dashboard.population.hierarchy import Statistic
from dashboard.population.inclusion import Thresholds
from dashboard.population.labels import NO_LABEL
from dashboard.recording.conditions import Conditions, as_texts
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.records import Records

Result = TypeVar("Result")
OptionsT = TypeVar("OptionsT", bound="Options")
_OF_THE_MEASURE = re.compile(r"(mean|median|low|high|difference|mode|boundary)_ms$")


class Options(BaseModel, frozen=True):
    """The choices that sections share, so that they carry over from page to page."""

    tab: str | None = None
    group: str = "region"
    colour: str = "species"
    measure: Measure = "tau_ms"
    statistic: Statistic = "mean"
    interval: Literal["neurons", "subjects"] = "neurons"
    overlay: Literal["none", "neurons", "published"] = "neurons"
    scale: Scale = "log"
    mapped: Literal["cortex", "all"] = "cortex"


class PendingError(Exception):
    """A slow analysis has been asked for and is not finished."""


@dataclass(frozen=True)
class Scene:
    """All that a section is drawn from."""

    table: pd.DataFrame
    thresholds: Thresholds
    options: Options
    theme: Theme
    run_slow: Callable[[str, Mapping[str, str], str], pd.DataFrame]
    """Given an analysis's name, parameters and measure. It may raise `PendingError`."""
    fittings: tuple[Fitting, ...]
    """The table's datasets, with the estimator and the epoch."""
    obtain: Obtain
    records: Records | None = None
    """For the verdicts on other fits than the table's."""
    where: Conditions = ()
    """What the table's neurons were kept by."""
    maps: tuple[Dataset, ...] = ()

    def choices(self) -> dict[str, Any]:
        """As JSON: what decided which neurons and trials count."""
        trials_where = self.fittings[0].dataset.trials_where if self.fittings else ()
        return {
            "thresholds": json.loads(self.thresholds.model_dump_json()),
            "where": list(as_texts(self.where)),
            "trials_where": list(as_texts(trials_where)),
        }

    def has(self, need: str) -> bool:
        """Whether there are `SPIKES`, or any value in the column of that name."""
        if need == SPIKES:
            return any(fitting.dataset.has_spikes for fitting in self.fittings)
        return need in self.table and bool(self.table[need].notna().any())

    @property
    def measures(self) -> list[str]:
        return [name for name in MEASURES if name == "tau_ms" or self.has(name)]

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.table, self.options.group, self.options.colour)

    @property
    def quantity(self) -> str:
        return MEASURES[self.options.measure]

    def slow(self, name: str, measure: str, **parameters: str) -> pd.DataFrame:
        labels = {"group": self.groups.group, "colour": self.groups.colour}
        labels |= {} if measure in USUAL_MEASURES else {"measure": measure}
        return self.run_slow(name, labels | parameters, measure)

    def options_as(self, model: type[OptionsT]) -> OptionsT:
        """With a page's own options, which take their defaults away from that page."""
        return model.model_validate(self.options.model_dump(exclude_unset=True))

    def results_of(self, computations: Sequence[Computation[Result]]) -> list[Result]:
        """All are asked for before `PendingError` is raised for any."""
        results, pending = [], []
        for computation in computations:
            try:
                results.append(self.obtain(computation))
            except PendingError as error:
                pending.append(error)
        if pending:
            raise pending[0]
        return results

    def studied(
        self, method: Method[Any], settings: BaseModel | Callable[[Dataset], BaseModel]
    ) -> dict[str, Tables]:
        """The method's tables for each dataset that has spikes, by the dataset's id."""
        studies = [
            Study(
                method, f.dataset, f.epoch, settings(f.dataset) if callable(settings) else settings
            )
            for f in self.fittings
            if f.dataset.has_spikes
        ]
        if not studies:
            raise NoAnalysisError(
                "This needs spikes, and a table of fits has none. Choose a dataset of spikes."
            )
        ids = [study.dataset.id for study in studies]
        return dict(zip(ids, self.results_of(studies), strict=True))


@dataclass(frozen=True)
class Finding:
    sentence: str
    table: pd.DataFrame | None = None
    tone: Literal["result", "caution", "absent"] = "result"
    place: Literal["above", "below", "folded"] = "above"
    """Above the figures, beneath them, or there under the section's `folded` heading."""


@dataclass(frozen=True)
class Chart:
    figure: Figure
    numbers: pd.DataFrame
    """What the figure shows."""


@dataclass(frozen=True)
class Used:
    """For captions: the neurons that a drawing rests on, if not the scene's included ones."""

    count: str
    fits: pd.DataFrame
    fittings: tuple[Fitting, ...]


@dataclass(frozen=True)
class Drawn:
    findings: list[Finding]
    charts: Mapping[str, Chart] = field(default_factory=dict)
    sample: str = ""
    """For captions: what was counted besides neurons."""
    used: Used | None = None


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    draw: Callable[[Scene], Drawn]
    """It may raise `NoAnalysisError` when it has nothing at all to show."""
    options: tuple[str, ...]
    """Those that it offers."""
    charts: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """Each chart's title, and a line on how to read it."""
    every_region: bool = False
    """Whether it looks past the regions that a dataset opens on."""
    settings: tuple[str, ...] = ()
    """Further options, folded away until asked for."""
    needs_included: bool = True
    """Whether it has nothing to show when every neuron is excluded."""
    in_report: bool = True
    needs: str = ""
    """What `Scene.has` must find, or the section is not offered."""
    fills: Callable[[Sequence[Dataset]], bool] = lambda _datasets: True
    """Whether the datasets can fill it. If not, it has no tab, though a link still opens it."""
    basis: Callable[[Any], Basis] = included_fits
    """What it rests on, given its page's options as its menus show them."""
    on_maps: bool = False
    """Whether it is drawn from `Scene.maps`, with or without any neurons."""
    folded: str = ""
    """The heading of the findings that show only when asked for."""

    def drawn(self, scene: Scene) -> Drawn:
        try:
            if self.needs and not scene.has(self.needs):
                raise NoAnalysisError("These fits do not hold what this needs.")
            drawn = self._in_its_unit(scene) if "measure" in self.options else self.draw(scene)
            swayed = swayed_means(scene.groups) if self.needs_included else ""
            cautions = [Finding(swayed, tone="caution")] if swayed else []
            return replace(drawn, findings=[*drawn.findings[:1], *cautions, *drawn.findings[1:]])
        except (NoAnalysisError, PendingError) as reason:
            return Drawn([Finding(str(reason), tone="absent")])

    def _in_its_unit(self, scene: Scene) -> Drawn:
        """The statistics name their columns for milliseconds, but a rhythm is in hertz."""
        if not scene.has(measure := scene.options.measure) and measure not in USUAL_MEASURES:
            raise NoAnalysisError(f"No neuron has a {scene.quantity}. Choose another measure.")
        drawn = self.draw(scene)
        if measure not in USUAL_MEASURES and not drawn.used:
            own = scene.table[scene.table["included"] & scene.table[measure].notna()]
            count = f"{counted(len(own), 'neuron')} with a {scene.quantity}{from_subjects(own)}"
            drawn = replace(drawn, used=Used(count, scene.table, scene.fittings))
        if unit_of(measure) == "ms":
            return drawn

        def renamed(table: pd.DataFrame) -> pd.DataFrame:
            return table.rename(columns=lambda name: _OF_THE_MEASURE.sub(r"\1_hz", str(name)))

        return replace(
            drawn,
            findings=[
                f if f.table is None else replace(f, table=renamed(f.table)) for f in drawn.findings
            ],
            charts={
                name: chart if name in MEASURES else replace(chart, numbers=renamed(chart.numbers))
                for name, chart in drawn.charts.items()
            },
        )


def attempt(find: Callable[[Scene], Finding], scene: Scene) -> Finding:
    """The finding, or the reason why there is none."""
    try:
        return find(scene)
    except (NoAnalysisError, PendingError) as reason:
        return Finding(str(reason), tone="absent")


def with_label_names(table: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    """Call the columns `group` and `colour` what they are, such as region and species."""
    if groups.colour == NO_LABEL:
        table = table.drop(columns="colour", errors="ignore")
    free = {
        role: name
        for role, name in (("group", groups.group), ("colour", groups.colour))
        if name not in table
    }
    return table.rename(columns=free)
