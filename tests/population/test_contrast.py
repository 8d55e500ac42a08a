"""The contrast of two groups, against SciPy, statsmodels and studies with a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.studies import DESIGNS, error_rates, simulated_study
from dashboard.population.contrast import contrast, holm
from dashboard.population.groups import NoAnalysisError


def study(design, n_animals=4, seed=0):
    return simulated_study(np.random.default_rng(seed), design, n_animals)


def found_in(table, covariate=None):
    return contrast(table, table["log_tau"], table["is_b"], covariate)


def means_of(table, unit):
    means = table.groupby([unit, "is_b"])["log_tau"].mean().unstack()
    return means[True].dropna(), means[False].dropna()


def assert_is(found, test):
    assert (found.p, found.df) == pytest.approx((test.pvalue, test.df))
    assert found.interval == pytest.approx(tuple(test.confidence_interval()))


def test_between_subjects_it_is_a_t_test_of_their_means():
    table = study("between subjects", 5)
    found = found_in(table)
    assert (found.unit, found.is_paired, found.neurons.n_of("subject")) == ("subject", False, 10)
    assert_is(found, stats.ttest_ind(*means_of(table, "subject")))
    unequal = table[table["subject"] != 0]
    assert_is(found_in(unequal), stats.ttest_ind(*means_of(unequal, "subject"), equal_var=False))


@pytest.mark.parametrize("design", DESIGNS[1:])
def test_within_subjects_it_is_paired_and_leaves_out_the_unpaired(design):
    table = study(design, 5).query("subject > 0 or is_b")
    found = found_in(table)
    assert (found.unit, found.is_paired, found.neurons.n_of("subject")) == ("subject", True, 4)
    assert_is(found, stats.ttest_rel(*means_of(table.query("subject > 0"), "subject")))


def test_it_falls_back_on_sessions_and_then_on_neurons():
    unnamed = study("between sessions").assign(subject="")
    found = found_in(unnamed)
    assert found.unit == "session"
    assert_is(found, stats.ttest_ind(*means_of(unnamed, "session")))
    one_session = study("between epochs").query("session == 0")
    found = found_in(one_session)
    assert found.unit == "neuron"
    assert_is(found, stats.ttest_rel(*means_of(one_session, "row")))
    with pytest.raises(NoAnalysisError, match="too few neurons"):
        found_in(one_session.query("row < 2"))


def test_two_subjects_are_each_compared_with_themselves():
    from statsmodels.formula.api import ols

    table = study("between neurons", 2).assign(session=0)
    table["log_tau"] += 5 * table["subject"]
    table = table.drop(table.query("subject == 1 and is_b").index[::2])
    found, model = found_in(table), ols("log_tau ~ C(subject) + is_b", table).fit()
    assert found.unit == "neuron"
    assert found.p == pytest.approx(model.pvalues["is_b[T.True]"])
    assert found.interval == pytest.approx(tuple(model.conf_int().loc["is_b[T.True]"]))


def test_an_effect_that_is_all_the_covariates_goes_when_it_is_allowed_for():
    table = study("between epochs", 12)
    rng = np.random.default_rng(1)
    log_rate = rng.normal(0, 1, len(table)) + table["is_b"]
    table["log_tau"] += 0.8 * log_rate
    assert found_in(table).interval[0] > 0.4
    low, high = found_in(table, log_rate).interval
    assert -0.4 < low < 0 < high < 0.4


@pytest.mark.parametrize("design", DESIGNS[:2])
def test_three_animals_that_differ_raise_few_false_alarms(design):
    rates = error_rates(design, 3, 300, seed=7)
    assert 0.02 < rates.false_alarms < 0.08
    assert 0.92 < rates.coverage < 0.98
    assert rates.false_alarms_of_neurons > 0.2


def test_holm_matches_statsmodels_and_skips_what_is_missing():
    from statsmodels.stats.multitest import multipletests

    p = pd.Series([0.04, np.nan, 0.001, 0.03, 0.7])
    expected = multipletests(p.dropna(), method="holm")[1]
    np.testing.assert_allclose(holm(p), np.insert(expected, 1, np.nan))
