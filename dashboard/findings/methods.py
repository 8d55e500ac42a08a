"""What was done, in words and as a command, from the settings that were actually used."""

import shlex

import numpy as np
import pandas as pd

from dashboard import __version__
from dashboard.findings.compare.options import EPOCHS, CompareOptions
from dashboard.findings.section import Options
from dashboard.jobs.computations.fitting import Fitting
from dashboard.jobs.computations.selection import Selection, thresholds_for
from dashboard.phrases import counted, joined
from dashboard.population.inclusion import RULES, Thresholds, has_cluster_labels
from dashboard.population.labels import NO_LABEL
from dashboard.recording.conditions import as_texts, in_words

_CONDITIONS = {
    "min_r2": "R² > {:g}",
    "min_tau_ms": "tau > {:g} ms",
    "max_tau_ms": "tau < {:g} ms",
    "max_latency_ms": "latency < {:g} ms",
    "min_spikes": "at least {:g} spikes",
    "max_p": "p < {:g} against no timescale",
}
_STATISTICS = (
    "Groups were compared by sequential ANOVA, by t tests with the false discovery rate controlled "
    "(Benjamini and Hochberg 1995) and by Brown-Forsythe tests, following "
    "Zeisler et al. 2024. Where "
    "subjects or sessions were known, a linear mixed model treated them as random effects. "
    "Bimodality was judged on a log scale from the dip test (Hartigan and Hartigan 1985) together "
    "with a two-Gaussian mixture, its BIC and Ashman's D."
)


def methods_paragraph(selection: Selection, table: pd.DataFrame, with_tests: bool = True) -> str:
    first = selection.fittings[0]
    sentences = []
    if any(fitting.dataset.has_spikes for fitting in selection.fittings):
        sentences.append(first.estimator.method(first.settings))
        cuts = (f.cut.alignment for f in selection.fittings if f.dataset.has_spikes)
        sentences += [f"The windows were {own}." for own in dict.fromkeys(cuts) if own]
        sentences += _time_analysed([f for f in selection.fittings if f.dataset.has_spikes])
    if tables := [f.dataset.title for f in selection.fittings if not f.dataset.has_spikes]:
        sentences.append(f"The fits of {', '.join(tables)} were made elsewhere and taken as given.")
    sentences += inclusion_sentences(selection, table)
    scope = f" in {', '.join(selection.regions)}" if selection.regions else ""
    scope += f" whose {in_words(selection.where)}" if selection.where else ""
    sentences.append(
        f"Of {counted(len(table), 'neuron')}{scope}, {table['included'].sum():,} were included."
    )
    sentences += [_STATISTICS] * with_tests
    return " ".join([*sentences, f"All was computed with Tauscope {__version__}."])


def inclusion_sentences(selection: Selection, table: pd.DataFrame) -> list[str]:
    thresholds, sentences = selection.thresholds, []
    by_limits: dict[Thresholds, list[str]] = {}
    for name in table["estimator"].unique():
        by_limits.setdefault(thresholds.of(name), []).append(name)
    for limits, names in by_limits.items():
        whose = joined(name or "an unnamed estimator" for name in names)
        who = f"Fits by {whose}" if len(by_limits) > 1 else "Neurons"
        sentences += _inclusion(who, table[table["estimator"].isin(names)], limits)
    overruled = table[table["included"] != table["auto_included"]]
    if n_overruled := len(overruled[["dataset", "row"]].drop_duplicates()):
        sentences.append(f"On review, this was overruled for {counted(n_overruled, 'neuron')}.")
    return sentences


def _time_analysed(fittings: list[Fitting]) -> list[str]:
    sentences, timelines = [], [fitting.dataset.timeline for fitting in fittings]
    if epoch := fittings[0].epoch:
        meaning = (text := timelines[0].meaning(epoch)) and f" ({text})"
        sentences.append(f"Only spikes in the epoch {epoch!r}{meaning} were used.")
    if conditions := fittings[0].dataset.trials_where:
        n_kept = sum(len(own.trials) for own in timelines)
        of_all = counted(sum(len(own.whole.trials) for own in timelines), "trial")
        sentences.append(
            f"Only the trials where {in_words(conditions)} were analysed: {n_kept:,} of {of_all}."
        )
    return sentences


def _inclusion(who: str, table: pd.DataFrame, thresholds: Thresholds) -> list[str]:
    conditions = [
        _CONDITIONS[rule.threshold].format(limit)
        for rule in RULES
        if not rule.is_idle(limit := getattr(thresholds, rule.threshold))
        and np.isfinite(rule.values(table)).any()
    ]
    if has_cluster_labels(table) and thresholds.clusters != "all":
        conditions.append(
            "a sorter's label "
            + ("of good" if thresholds.clusters == "good" else "other than noise")
        )
    conditions += ["no automatic flag"] * (thresholds.flagged == "exclude")
    sentences = [f"{who} were included given {', '.join(conditions) or 'a fit'}."]
    if percent := thresholds.trim_percent:
        sentences.append(
            f"In each area, the top and bottom {percent:g}% of timescales were dropped."
        )
    return sentences


def _question(options: CompareOptions) -> list[tuple[str, object]]:
    flags: list[tuple[str, object]] = [("within", options.each)] * (options.each != NO_LABEL)
    if options.by != EPOCHS:
        return [("by", options.by), ("reference", options.reference), *flags]
    flags += [("equal-durations", True)] * (options.durations == "equal")
    return [("between-epochs", f"{options.epoch_a},{options.epoch_b}"), *flags]


def command_for(selection: Selection, options: Options) -> str:
    """The `tauscope report` that repeats a view, in the same workspace."""
    of_maps = [dataset.id for dataset in selection.maps]
    if not selection.fittings:
        return shlex.join(["tauscope", "report", *of_maps, "-o", "report.html"])
    first = selection.fittings[0]
    flags: list[tuple[str, object]] = [("estimator", first.estimator.name)]
    flags += [("set", f"{name}={value}") for name, value in first.settings if value is not None]
    compares_epochs = isinstance(options, CompareOptions) and options.by == EPOCHS
    flags += [("epoch", first.epoch)] * (bool(first.epoch) and not compares_epochs)
    flags += [("regions", ",".join(selection.regions))] * bool(selection.regions)
    flags += [("where", text) for text in as_texts(selection.where)]
    flags += [("trials-where", text) for text in as_texts(first.dataset.trials_where)]
    datasets = [fitting.dataset for fitting in selection.fittings]
    defaults = thresholds_for(Thresholds(), first.estimator, datasets)
    evened = {own[1] for own in set(defaults.exceptions) - set(selection.thresholds.exceptions)}
    for name, value in selection.thresholds.model_dump().items():
        lifted = (
            0
            if name in ("min_spikes", "trim_percent")
            else "-inf"
            if name.startswith("min")
            else "inf"
        )
        shown = lifted if value is None else f"{value:.12g}" if isinstance(value, float) else value
        flags += [(name, shown)] * (value != getattr(defaults, name) or name in evened)
    flags += [("group-by", options.group), ("colour-by", options.colour)]
    flags += _question(options) if isinstance(options, CompareOptions) and options.by else []
    words = [
        f"--{name.replace('_', '-')}" + f"={value}" * (value is not True) for name, value in flags
    ]
    ids = [dataset.id for dataset in datasets]
    return shlex.join(["tauscope", "report", *ids, *of_maps, *words, "-o", "report.html"])
