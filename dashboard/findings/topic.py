"""A page of findings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dashboard.findings.basis import INCLUDED_FITS, Basis, included_fits, included_with
from dashboard.findings.section import Options, OptionsT, Scene, Section
from dashboard.jobs.computations.statistic import USUAL_MEASURES
from dashboard.jobs.computations.study import Method
from dashboard.workspace.dataset import Dataset

Choices = Callable[[Sequence[Dataset], Any], Mapping[str, str]]
"""A menu's values with their labels, given the datasets and the page's options."""


@dataclass(frozen=True)
class Topic:
    title: str
    sections: tuple[Section, ...]
    options: type[Options] = Options
    """Further fields need a default and a title. Each gets a menu if it is a `Literal` or is in
    `menus`, and otherwise a box for a number."""
    menus: Mapping[str, Choices] = field(default_factory=dict)
    """A value that is not among its choices shows as the first of them."""
    methods: tuple[Method[Any], ...] = ()
    """Those that its sections run."""
    describe: Callable[[Scene], str] | None = None
    """A paragraph for the report's methods."""
    manual: str = ""
    """Its part of `docs/`, if that is not the file that is named after it."""

    @property
    def path(self) -> str:
        return f"/{self.title.lower()}"

    @property
    def on_maps(self) -> bool:
        """If so, its menus are given the datasets of maps."""
        return self.sections[0].on_maps

    def basis_of(self, section: Section, datasets: Sequence[Dataset], options: Options) -> Basis:
        if section.basis is not included_fits:
            options = self.as_shown(section, datasets, options)
        basis = section.basis(options)
        is_of_a_few = "measure" in section.options and options.measure not in USUAL_MEASURES
        if is_of_a_few and basis is INCLUDED_FITS:
            basis = included_with(options.measure)
        return replace(basis, every_region=section.every_region)

    def as_shown(
        self, section: Section, datasets: Sequence[Dataset], options: OptionsT
    ) -> OptionsT:
        """With the first choice in each of the section's menus that lacks its value."""
        shown = {}
        for name in section.options:
            if name in self.menus and isinstance(value := getattr(options, name), str):
                choices = self.menus[name](datasets, options)
                shown[name] = value if value in choices else next(iter(choices), value)
        return options.model_copy(update=shown)
