"""Fits as a DataFrame, and the way back from one that a user has filtered or relabelled."""

import re
import secrets
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from dashboard.errors import UserError
from dashboard.estimators.registry import ESTIMATORS
from dashboard.library.analysis import Analysis
from dashboard.library.choices import Choices
from dashboard.library.door import TauscopeWarning, warn
from dashboard.library.recording import Recording, recording_of
from dashboard.population.export import fit_columns
from dashboard.population.inclusion import RULES, Thresholds, with_inclusion
from dashboard.recording.allen_labels import with_allen_labels_renewed
from dashboard.recording.atlas import UNKNOWN
from dashboard.recording.contents import IDENTITY, LABELS, RESULT_COLUMNS
from dashboard.recording.label_text import plain_labels
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.editing import as_text
from dashboard.workspace.unstored import amended

_LINK = "tauscope"
_KEY = ["dataset", *IDENTITY]
_OF_THE_FIT = ["tau_ms", "latency_ms", "r2"]


class _Link(str):
    """pandas copies `attrs` at every step, and writes them to files. This stays one object in
    copies, and is plain text in files."""

    recording: Recording
    analysis: Analysis

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        return str, (str(self),)


@dataclass(frozen=True)
class Source:
    """What is to be analysed. A DataFrame of fits also says how, and which neurons."""

    recording: Recording
    choices: Choices | None = None
    kept: pd.DataFrame | None = None
    """`dataset`, `row`, and `included` and `auto_included` as the DataFrame has them."""


def as_frame(recording: Recording, analysis: Analysis) -> pd.DataFrame:
    fits = _exported(analysis.table)
    fits.attrs[_LINK] = link = _Link(secrets.token_hex(8))
    link.recording, link.analysis = recording, analysis
    return fits


def _exported(table: pd.DataFrame) -> pd.DataFrame:
    return fit_columns(table).astype(dict.fromkeys(["dataset", "species", "region"], "str"))


def are_fits(source: Any) -> bool:
    return isinstance(source, pd.DataFrame) and {"tau_ms", "included"} <= {*source.columns}


def source_of(fits: pd.DataFrame) -> Source:
    if fits.empty:
        raise UserError("This DataFrame of fits has no rows. Check how it was filtered.")
    if not fits["included"].isin([True, False]).all():
        raise UserError("The column 'included' must be True or False in every row.")
    link = fits.attrs.get(_LINK)
    fits = fits.reset_index([name for name in fits.index.names if name and name not in fits])
    fits = fits.reset_index(drop=True).rename(columns=str)
    is_linked = isinstance(link, _Link)
    return (_linked(fits, link) if is_linked else None) or _as_given(fits)


def _linked(fits: pd.DataFrame, link: _Link) -> Source | None:
    """None unless every row is still one of those that were fitted."""
    table = link.analysis.table
    original = _exported(table)
    if not {*_KEY} <= {*fits} or original.duplicated(_KEY).any() or fits.duplicated(_KEY).any():
        return None
    places = original.set_index(_KEY).index.get_indexer(fits.set_index(_KEY).index)
    original = original.iloc[places].reset_index(drop=True)
    if (places < 0).any() or not all(fits[n].equals(original[n]) for n in _OF_THE_FIT if n in fits):
        return None
    rows = table[["dataset", "row"]].iloc[places].reset_index(drop=True)
    labels = [name for name in fits if name not in (*_KEY, *RESULT_COLUMNS)]
    changed = [
        name for name in labels if name not in original or not fits[name].equals(original[name])
    ]
    recording = link.recording
    if changed:
        datasets = []
        for item in recording._datasets:
            own = rows["dataset"] == item.id
            new, old = (
                frame[own].set_axis(rows["row"][own]) for frame in (fits[changed], original)
            )
            datasets.append(_relabelled(item, new, old))
        recording = Recording(datasets, recording._workspace, recording._cache)
    choices, selection = link.analysis.choices, link.analysis.selection
    if {"area", "region", *(name for name, _ in selection.where)} & {*changed}:
        choices = replace(choices, regions=(), where=())  # The rows themselves say as much.
    return Source(recording, choices, rows.join(fits.filter(["included", "auto_included"])))


def _relabelled(dataset: Dataset, new: pd.DataFrame, old: pd.DataFrame) -> Dataset:
    """`new` has the labels that the user changed, for some of the dataset's rows."""
    contents, before = dataset.contents(), dataset.neurons
    neurons = before.copy()
    for name, column in new.items():
        is_number = pd.api.types.is_numeric_dtype(column) and name not in (*LABELS, "region")
        if is_number and column.dtype != bool:
            neurons[name] = column.astype("float64")
        else:
            neurons[name] = as_text(neurons[name]) if name in neurons else ""
            neurons.loc[new.index, name] = plain_labels(as_text(column))
    if "area" in new and "region" in neurons:
        is_stale = (new["area"] != old["area"]) & (
            new.get("region", old["region"]) == old["region"]
        )
        neurons.loc[new.index[is_stale], "region"] = ""
    relabelled = replace(contents, neurons=neurons)
    if "region" not in new:
        relabelled = with_allen_labels_renewed(relabelled, before, (), ())
    return amended(dataset, relabelled, regions={})


def _as_given(fits: pd.DataFrame) -> Source:
    """Fits that came by a file, a merge or a concatenation are a table like any other."""
    fits = fits.assign(**{name: "" for name in ("estimator", "reason") if name not in fits})
    if "region" in fits:
        fits["region"] = fits["region"].astype("str").replace(UNKNOWN, "")
    names = as_text(fits.get("dataset", pd.Series("", fits.index))).replace("", "fits")
    datasets: list[Dataset] = []
    kept = []
    for name, own in fits.groupby(names, sort=False):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TauscopeWarning)  # They were told when it was fitted.
            table = own.drop(columns="dataset", errors="ignore")
            datasets += recording_of(table, {"name": name, "layout": "fits"})._datasets
        judged = own.filter(["included", "auto_included"])
        kept.append(judged.assign(dataset=name, row=range(len(own))))
    return Source(Recording(datasets), Choices(limits=_limits_behind(fits)), pd.concat(kept))


def _limits_behind(fits: pd.DataFrame) -> dict[str, float | None]:
    """The thresholds that its reasons quote. A default that a passing neuron misses was lifted."""
    if fits["estimator"].nunique() != 1 or "auto_included" not in fits:
        return {}
    estimator = ESTIMATORS.get(fits["estimator"].iloc[0])
    defaults = Thresholds().with_defaults(estimator.thresholds if estimator else {})
    reasons = "; ".join(as_text(fits.get("auto_reason", fits["reason"])).unique())
    passing = fits[fits["auto_included"].isin([True])]
    limits: dict[str, float | None] = {}
    for rule in RULES:
        start, end = map(re.escape, rule.reason.split("{:g}"))
        quoted = set(re.findall(rf"{start}([-+.\de]+){end}", reasons))
        usual, values = getattr(defaults, rule.threshold), rule.values(passing)
        if len(quoted) == 1:
            limits[rule.threshold] = float(quoted.pop())
        elif not rule.is_idle(usual) and not rule.passes(values[~np.isnan(values)], usual).all():
            limits[rule.threshold] = None
    return limits


def as_kept(analysis: Analysis, kept: pd.DataFrame, new_limits: Mapping[str, Any]) -> Analysis:
    """Only the DataFrame's rows. Where its `included` differs from ours, that is a verdict."""
    table, selection = analysis.table, analysis.selection
    keys = pd.MultiIndex.from_arrays([table["dataset"].astype("str"), table["row"]])
    places = kept.astype({"dataset": "str"}).set_index(["dataset", "row"]).index.get_indexer(keys)
    table, kept = table[places >= 0].reset_index(drop=True), kept.iloc[places[places >= 0]]
    if table.empty:
        raise UserError("None of this DataFrame's neurons is left. Ask for less.")
    thresholds, wanted = selection.thresholds, kept["included"].to_numpy(bool)
    table = with_inclusion(table, thresholds)
    is_overruled = wanted != table["included"].to_numpy()
    if new_limits:  # They judge anew, but for the neurons that were overruled by hand.
        is_overruled &= wanted != kept.get("auto_included", kept["included"]).to_numpy(bool)
        is_overruled &= "verdicts" not in new_limits
    if is_overruled.any():
        verdicts = table["verdict"] if thresholds.verdicts == "apply" else ""
        given = pd.Series(np.where(wanted, "accept", "reject"), dtype="str")
        thresholds = thresholds.with_limits(verdicts="apply")
        table = with_inclusion(
            table.assign(verdict=given.where(is_overruled, verdicts)), thresholds
        )
        if n_refused := int((is_overruled & (wanted != table["included"])).sum()):
            warn(f"Neurons without a measured tau cannot be included: {n_refused:,} stay out.")
    if len(table) == len(analysis.table) and not is_overruled.any():
        return analysis
    # Slow results are cached by the selection, which must tell this table from any other.
    mark = (*selection.verdict_changes, secrets.randbits(62))
    selection = replace(selection, thresholds=thresholds, verdict_changes=mark)
    return replace(analysis, selection=selection, table=table)
