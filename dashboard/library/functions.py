"""`read`, `fit`, `curves`, `stats`, `compare` and `report`."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from dashboard.errors import UserError
from dashboard.library.choices import Choices
from dashboard.library.door import public, warn
from dashboard.library.fits import as_frame
from dashboard.library.keywords import FitKeywords, GroupKeywords, ReadKeywords, checked
from dashboard.library.opening import analysed, as_in_a_command, opened_scene
from dashboard.library.question import Question
from dashboard.library.recording import Recording, recording_of
from dashboard.recording.conditions import by_name
from dashboard.workspace.files import replacing
from dashboard.workspace.unstored import with_true_digests


@public
def read(source: Any, **options: Unpack[ReadKeywords]) -> Recording:
    """Read spikes once, to look at them or to fit them in several ways.

    `source` is a path, a stored dataset's name, a list or dict of arrays in seconds, a DataFrame,
    a pynapple TsGroup, a SpikeInterface sorting or analyzer, neo's spike trains, or an NWBFile.
    A list of paths or recordings is several datasets. The keywords are the commands' flags.

    >>> recording = tauscope.read("session.nwb", units="genotypes.csv")
    >>> recording.neurons
    """
    return recording_of(source, checked(options, ReadKeywords))


@public
def fit(source: Any, *, intervals: bool = False, **options: Unpack[FitKeywords]) -> pd.DataFrame:
    """Fit every neuron's timescale. The result has a row per neuron, as fits.csv does.

    `source` is a recording, or anything that `read` takes. `intervals` adds each tau's 95%
    interval. A threshold such as `min_r2` sets the column `included`, and None lifts it.

    >>> fits = tauscope.fit([times_a_s, times_b_s], estimator="autocorrelogram")
    >>> fits.query("included").tau_ms.median()
    """
    given = checked(options, FitKeywords) | {"intervals": bool(intervals)}
    recording, analysis = analysed(source, given)
    if not analysis.table["included"].any():
        warn("Every neuron is excluded. The column 'reason' says why.")
    return as_frame(recording, analysis)


@public
def curves(fits: Any, **options: Unpack[FitKeywords]) -> pd.DataFrame:
    """What curves.csv holds: each neuron's measured and fitted curve, with a row per lag.

    `fits` is what `fit` gave, perhaps filtered, or anything that `fit` takes.

    >>> tauscope.curves(fits.query("included")).groupby("lag_ms").measured.mean()
    """
    from dashboard.library.curves import curve_tables

    analysis = analysed(fits, checked(options, FitKeywords))[1]
    with as_in_a_command():
        return pd.concat(curve_tables(analysis, warn), ignore_index=True)


@public
def stats(fits: Any, **options: Unpack[GroupKeywords]) -> dict[str, Any]:
    """What stats.json holds: tests of regions and species, bimodality, and the controls.

    `fits` is what `fit` gave, perhaps filtered or relabelled, or anything that `fit` takes.

    >>> pd.DataFrame(tauscope.stats(fits, group_by="layer")["cells"])
    """
    from dashboard.findings.statistics import statistics
    from dashboard.population.acceptance import swayed_means

    with opened_scene(fits, options) as scene:
        if swayed := swayed_means(scene.groups):
            warn(swayed)
        return json.loads(json.dumps(statistics(scene)))


@public
def compare(
    fits: Any,
    by: str | None = None,
    *,
    reference: object = None,
    between_epochs: Sequence[str] | None = None,
    equal_durations: bool = False,
    within: str | None = None,
    **options: Unpack[FitKeywords],
) -> dict[str, Any]:
    """What comparison.json holds: whether a label or a state changes the timescale, and how much.

    `fits` is as for `stats`. Give a label as `by`, or two epochs of the same neurons. `within`
    names a label, such as "region", in each of whose groups the comparison is repeated.

    >>> tauscope.compare(fits, by="genotype", reference="WT")["sentences"]
    >>> tauscope.compare(recording, between_epochs=("wake", "sleep"))["contrasts"][0]
    """
    from dashboard.findings.compare.export import comparison

    question = Question.of(by, reference, between_epochs, within, equal_durations)
    question.check(options.get("epoch"))
    with opened_scene(fits, checked(options, FitKeywords)) as scene:
        return json.loads(json.dumps(comparison(question.put_to(scene))))


@public
def report(
    fits: Any,
    path: str | os.PathLike[str],
    *,
    complete: bool = False,
    by: str | None = None,
    reference: object = None,
    between_epochs: Sequence[str] | None = None,
    equal_durations: bool = False,
    within: str | None = None,
    **options: Unpack[GroupKeywords],
) -> Path:
    """Write every figure and statistic, with the methods, to one page that needs no network.

    `fits` is as for `stats`. `complete` also waits for the slow analyses, and the keywords of
    `compare` choose what it compares. Gives the page's path.

    >>> tauscope.report(fits, "report.html")
    """
    from dashboard.findings.report import render_report, without_long_waits

    output = _page_path(path)
    question = Question.of(by, reference, between_epochs, within, equal_durations)
    if question.is_asked:
        question.check(options.get("epoch"))
    analysis = analysed(fits, checked(options, GroupKeywords), hashed=True)[1]
    with as_in_a_command():
        scene, selection = question.put_to(analysis.scene()), analysis.selection
        scene = scene if complete else without_long_waits(scene, analysis.host.cache)
        named = (replace(own, dataset=with_true_digests(own.dataset)) for own in selection.fittings)
        selection = replace(selection, fittings=tuple(named))
        page = render_report(scene, selection, _call_for(analysis.choices, question, output))
    with replacing(output) as file:
        file.write(page.encode())
    return output


def _page_path(path: Any) -> Path:
    """Its ending is checked so that a slip cannot overwrite the data."""
    is_path = isinstance(path, str | os.PathLike)
    if not (is_path and Path(path).suffix.casefold() in (".html", ".htm")):
        raise UserError("A report needs a path that ends in .html, such as 'report.html'.")
    output = Path(path).expanduser().resolve()
    if not output.parent.is_dir():
        raise UserError(f"{path}: the folder {output.parent} does not exist. Create it first.")
    return output


def _call_for(choices: Choices, question: Question, output: Path) -> str:
    every = vars(choices) | vars(question)
    given = {name: own for name, own in every.items() if own and name != "intervals"}
    for name in given.keys() & {"where", "trials_where"}:
        given[name] = by_name(given[name])
    limits = given.pop("limits", {})
    keywords = ", ".join(f"{name}={value!r}" for name, value in (given | limits).items())
    return f"tauscope.report(recording, {output.name!r}, {keywords})"
