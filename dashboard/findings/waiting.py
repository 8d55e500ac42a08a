"""A scene for where waiting is fine: the commands, the library and the report's job."""

import pandas as pd

from dashboard.figures.theme import LIGHT
from dashboard.findings.section import Options, Scene
from dashboard.jobs.computations.host import Host
from dashboard.jobs.computations.selection import Selection
from dashboard.jobs.computations.statistic import running_here


def waiting_scene(selection: Selection, table: pd.DataFrame, options: Options, host: Host) -> Scene:
    run_slow = running_here(selection, table, host.cache, host.progress)
    return Scene(
        table,
        selection.thresholds,
        options,
        LIGHT,
        run_slow,
        selection.fittings,
        host.obtain,
        host.records,
        selection.where,
        maps=selection.maps,
    )
