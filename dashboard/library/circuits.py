"""`circuits`, and what its command shares with it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from dashboard.errors import UserError
from dashboard.library import choices as typed
from dashboard.library.analysis import Analysis, analyse
from dashboard.library.choices import Choices
from dashboard.library.door import VOICE, public
from dashboard.library.keywords import FitKeywords, checked, choices_of
from dashboard.library.recording import recording_of
from dashboard.phrases import listed
from dashboard.population.experiment import known_levels
from dashboard.population.labels import NO_LABEL, label_of
from dashboard.readers.maps.read import MAPS, WHAT_IS_READ
from dashboard.workspace.dataset import Dataset


@dataclass(frozen=True)
class CircuitQuestion:
    by: str | None = None
    reference: object = None
    bin_um: int = 80
    borders: str | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.bin_um, int) and 20 <= self.bin_um <= 500):
            raise UserError("--bin-um must be a whole number from 20 to 500.")
        if self.reference is not None and self.by is None:
            raise UserError("A reference is one group of a label. Name the label too (--by).")

    def answered(
        self, datasets: Sequence[Dataset], choices: Choices, fit: Callable[[Choices], Analysis]
    ) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """The summary and the tables. A condition applies to whichever kind has its label."""
        from dashboard.findings.circuits import export
        from dashboard.findings.circuits.answer import Answer
        from dashboard.findings.circuits.options import labels_of

        if not (maps := tuple(item for item in datasets if item.has_maps)):
            titles = listed(item.title for item in datasets)
            raise UserError(f"{titles}: there are no maps here. {WHAT_IS_READ}")
        cells, others = labels_of(maps), [item for item in datasets if not item.has_maps]
        by = NO_LABEL if self.by is None else typed.known_label(self.by, list(cells), "--by")
        levels = known_levels(label_of(cells, by))
        reference = "" if self.reference is None else typed.found_among(str(self.reference), levels)
        if reference is None:
            raise UserError(f"There is no {by} {self.reference!r}. Choose from: {listed(levels)}.")
        of_neurons = [name for item in others for name in item.neurons]
        on_neurons = [own for own in choices.where if typed.found_among(own[0], of_neurons)]
        on_cells = [
            own
            for own in choices.where
            if typed.found_among(own[0], cells) or own not in on_neurons
        ]
        where = typed.cell_conditions(on_cells, cells)
        answer = Answer(maps, by, reference, where, self.bin_um, str(self.borders or ""))
        tables = export.tables(answer)
        if not others:
            return export.summary(answer, pd.DataFrame(), ()), tables
        fitted = fit(replace(choices, where=on_neurons))
        return export.summary(answer, fitted.table, fitted.selection.where), tables


@public
def circuits(
    source: Any,
    by: str | None = None,
    *,
    reference: object = None,
    bin_um: int = 80,
    borders: str | None = None,
    **options: Unpack[FitKeywords],
) -> dict[str, Any]:
    """What summary.json holds for maps of input, with the tables under `cells` and `matrix`.

    `source` is a path, a stored dataset's name or what `read` gave. List spikes after the maps to
    set their timescales beside the groups' eigenvalues.

    >>> tauscope.circuits(["slices", "spikes.nwb"], by="hemisphere")["sentences"]
    >>> tauscope.circuits("matrix.csv", rows="presynaptic")["groups"][0]["leading_eigenvalue"]
    """
    given, question = checked(options, FitKeywords), CircuitQuestion(by, reference, bin_um, borders)
    sources = source if isinstance(source, list | tuple) else [source]
    if any(isinstance(own, pd.DataFrame) and "current_pa" in own for own in sources):
        raise UserError("Maps are read from files. Give the folder with maps.csv and cells.csv.")
    recording = recording_of(source, given | as_maps_if_alone([source]))
    datasets, host = recording._datasets, recording._host(given.get("workers"))
    summary, tables = question.answered(
        datasets, choices_of(given), lambda own: analyse(datasets, own, host, VOICE)
    )
    return summary | tables


def as_maps_if_alone(inputs: Sequence[Any]) -> dict[str, str]:
    """A lone file or folder must be the maps, so it is not tried as spikes."""
    is_alone = len(inputs) == 1 and isinstance(inputs[0], str | os.PathLike)
    return {"format": MAPS} if is_alone and Path(inputs[0]).expanduser().exists() else {}
