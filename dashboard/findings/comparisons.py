"""Whether the groups differ, by the paper's tests and by a mixed model."""

import pandas as pd

from dashboard.findings.hierarchy import lone_subjects
from dashboard.findings.section import Drawn, Finding, Scene, Section, attempt
from dashboard.findings.wording import f_test, percent
from dashboard.phrases import counted, joined, p_value
from dashboard.population import comparisons
from dashboard.population.bimodality import ALPHA
from dashboard.population.groups import Groups, NoAnalysisError
from dashboard.population.labels import NO_LABEL


def _term(name: str) -> str:
    return "their interaction" if name == comparisons.INTERACTION else name


def _anova(scene: Scene) -> Finding:
    table = comparisons.anova(scene.groups, scene.options.measure)
    n, n_included = table["n"][0], scene.table["included"].sum()
    parts = [
        f"{_term(test.term)} explains {percent(test.eta2)} ({f_test(test)})"
        for test in table.itertuples()
    ]
    left_out = f"; {n_included - n:,} more lack a label or a value" if n < n_included else ""
    return Finding(
        f"Of the variance in {scene.quantity}, {'; '.join(parts)}. Sequential "
        f"ANOVA, n = {n:,}{left_out}.",
        table,
    )


def _mixed(scene: Scene) -> Finding:
    table = scene.slow("mixed", scene.options.measure)
    model = table.iloc[0]
    parts = [
        f"{_term(test.term)} "
        f"{'matters' if test.p < ALPHA else 'is not established'} ({f_test(test)})"
        if pd.notna(test.p)
        else f"{_term(test.term)} cannot be told apart from the {model['level']}"
        for test in table.itertuples()
    ]
    n_left_out = len(scene.groups.sample(scene.options.measure)) - model["n"]
    left_out = f" ({n_left_out:,} more are of unknown origin)" if n_left_out else ""
    return Finding(
        f"Counting {model['level']} rather than neurons, {'; '.join(parts)}. Mixed model, "
        f"{counted(model['n'], 'neuron')} of {model['n_units']:,} {model['level']}{left_out}; "
        f"subjects and sessions hold {percent(model['shared_variance'])} "
        "of the remaining variance.",
        table,
    )


def pairwise_finding(groups: Groups, measure: str) -> Finding:
    table = comparisons.pairwise(groups, measure)
    compared, within = comparisons.compared_labels(groups, groups.sample(measure))
    top = table.loc[
        table["cohens_d"].abs().where(table["p_fdr"] < ALPHA).fillna(-table["p"]).idxmax()
    ]
    longer, shorter = (top["a"], top["b"]) if top["t"] > 0 else (top["b"], top["a"])
    n_differ = (table["p_fdr"] < ALPHA).sum()
    scope = "" if within == NO_LABEL else f" within each {within}"
    return Finding(
        f"Comparing by {compared}{scope}, {n_differ} of {counted(len(table), 'pair')} "
        f"{'differs' if n_differ == 1 else 'differ'} after FDR correction; the "
        f"{'largest' if n_differ else 'closest to it'} is {longer} over {shorter}"
        f"{' in ' + top['within'] if top['within'] else ''} by {abs(top['difference_ms']):,.0f} ms "
        f"(d = {abs(top['cohens_d']):.2f}, t({top['df']}) = {abs(top['t']):.2f}, "
        f"{p_value(top['p_fdr'], 'q')}, n = {top['n_a'] + top['n_b']:,}).",
        table if scope else table.drop(columns="within"),
    )


def _spread(scene: Scene) -> Finding:
    groups, measure = scene.groups, scene.options.measure
    table = comparisons.brown_forsythe(groups, measure)
    compared, within = comparisons.compared_labels(groups, groups.sample(measure))
    top, unequal = table.loc[table["p"].idxmin()], table["within"][table["p"] < ALPHA]
    claim = "differs" if len(unequal) else "does not clearly differ"
    where = f" in {joined(unequal)}" if len(unequal) and within != NO_LABEL else ""
    clearest = f"clearest in {top['within']}: " if len(table) > 1 else ""
    return Finding(
        f"The spread of {scene.quantity} {claim} by {compared}{where} (Brown-Forsythe, {clearest}"
        f"{f_test(top)}, standard deviations up to {top['sd_ratio']:.2f} "
        f"times apart, n = {top['n']:,}).",
        table,
    )


def _ranks(scene: Scene) -> Finding:
    table = comparisons.rank_agreement(scene.groups, scene.options.measure)
    weakest = table.loc[table["rho"].idxmin()]
    which = "agree least" if len(table) > 1 else "agree"
    return Finding(
        f"On the order by {scene.groups.group}, {weakest['a']} and {weakest['b']} {which}"
        f"{',' * (len(table) > 1)} at Spearman's ρ = {weakest['rho']:.2f} "
        f"({p_value(weakest['p'])}, "
        f"n = {weakest['n_groups']} groups)"
        + (
            f"; the mean over {len(table)} pairs is {table['rho'].mean():.2f}."
            if len(table) > 1
            else "."
        ),
        table,
    )


def _tests(scene: Scene) -> Drawn:
    if scene.groups.sample(scene.options.measure).empty:
        raise NoAnalysisError(f"No included neuron has a {scene.quantity}.")
    finders = (
        _anova,
        _mixed,
        lambda s: pairwise_finding(s.groups, s.options.measure),
        _spread,
        _ranks,
    )
    return Drawn([*(attempt(find, scene) for find in finders), *lone_subjects(scene)])


TESTS = Section("tests", "Tests", _tests, ("measure", "group", "colour"))
