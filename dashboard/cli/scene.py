"""From a command's options to what the sections are drawn from."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from dashboard.cli.executors import executor_for
from dashboard.cli.fitting import fitted, thresholds_from
from dashboard.cli.option_groups import Estimating, Files, Grouping, Limits
from dashboard.cli.terminal import progress_display, say
from dashboard.errors import UserError
from dashboard.figures.theme import LIGHT
from dashboard.findings.section import Options, Scene
from dashboard.jobs.computations.base import Computation
from dashboard.jobs.computations.selection import Selection, in_regions
from dashboard.jobs.computations.statistic import running_here
from dashboard.phrases import listed
from dashboard.population.labels import NO_LABEL, label_names
from dashboard.population.neuron_table import combine
from dashboard.recording.atlas import load_atlas
from dashboard.workspace.workspace import Workspace


@contextmanager
def opened_scene(
    inputs: list[str], files: Files, estimating: Estimating, limits: Limits, grouping: Grouping
) -> Iterator[tuple[Scene, Selection]]:
    workspace = Workspace()
    with (
        fitted(workspace, inputs, files, estimating, hashed=True) as tables,
        progress_display() as progress,
    ):
        regions = _regions(grouping.regions, combine(list(tables.values())))
        selection = Selection.now(
            workspace.records, list(tables), regions, thresholds_from(limits, tables)
        )
        table = selection.judged(in_regions(list(tables.values()), regions), workspace.records)
        labels = label_names(table)
        for flag, label, known in (
            ("--group-by", grouping.group_by, labels),
            ("--colour-by", grouping.colour_by, [*labels, NO_LABEL]),
        ):
            if label not in known:
                raise UserError(
                    f"{flag}: there is no label {label!r}. Choose from: {listed(known, 20)}."
                )

        def obtain(work: Computation[Any]) -> Any:
            if (result := work.finished(workspace.cache)) is not None:
                return result
            with executor_for(estimating, work.cost_s) as pool:
                return work.run(workspace.cache, pool, progress)

        run_slow = running_here(selection, table, workspace.cache, progress)
        options = Options(group=grouping.group_by, colour=grouping.colour_by)
        scene = Scene(
            table,
            selection.thresholds,
            options,
            LIGHT,
            run_slow,
            selection.fittings,
            obtain,
            workspace.records,
        )
        yield scene, selection


def _regions(text: str | None, table: pd.DataFrame) -> tuple[str, ...]:
    """A region may be given in any letter case, or by a name that the atlas knows for it."""
    if not text:
        return ()
    present = list(table["region"].cat.categories)
    known = {name.casefold(): name for name in present} | {name: name for name in present}
    regions = []
    for name in [text] if text in present else filter(None, map(str.strip, text.split(","))):
        standard = load_atlas().regions.standard_name(name)
        if region := known.get(name) or known.get(standard.casefold()):
            regions.append(region)
        elif load_atlas().regions.lookup(name) == standard:
            say(f"Note: no neuron is in {standard}.")
        else:
            raise UserError(
                f"--regions: there is no region {name!r}. Choose from: {listed(present, 20)}."
            )
    if not regions:
        raise UserError(
            f"--regions: no neuron is in any of them. Choose from: {listed(present, 20)}."
        )
    return tuple(regions)
