"""Sheets of animals and tables of epochs, as people type them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tauscope
from dashboard.readers.tables.layout import find_header

TRAINS = [np.linspace(start_s, 700, 900) for start_s in (0.1, 0.2)]
gaps = st.sampled_from(["", "-", "None", "NA"])
gappy_rows = st.tuples(st.just("m1"), gaps | st.just("31"), gaps | st.just("WT")).map(list)


@given(st.lists(gappy_rows, max_size=5), st.sampled_from(["mouse", "rat", "Tier"]))
def test_a_header_is_found_above_rows_with_gaps(gappy, first_name):
    header = [first_name, "age", "genotype"]
    assert find_header([header, *gappy, *[["m9", "40", "KO"]] * 6]) == (header, 1, True)


def test_a_word_among_numbers_does_not_hide_a_sheets_header():
    rows = [["Mouse", "age"], ["m1", "not known"], ["m2", "31"], ["m3", "40"]]
    assert find_header(rows) == (["Mouse", "age"], 1, True)
    rows = [["Mouse", "m12"], ["left", "right"], ["0.5", "0.7"], ["0.9", "1.1"]]
    assert find_header(rows) == (["left", "right"], 2, True)


@pytest.mark.parametrize(
    "times",
    [
        {"epochs": {"wake": [(0, 400_000)], "sleep": [(400_000, 700_000)]}},
        {"observed": [(0, 700_000)]},
    ],
)
def test_intervals_in_ms_are_not_taken_for_seconds(times):
    with pytest.raises(tauscope.TauscopeError, match=r"reach 700,000 s.*They look like ms"):
        tauscope.read(TRAINS, **times)


def test_an_epoch_may_run_on_past_the_end():
    with pytest.warns(tauscope.TauscopeWarning, match="reach outside the recording"):
        fits = tauscope.fit(TRAINS, epochs={"all": [(0, 699_999)]}, epoch="all")
    assert fits["n_spikes"].tolist() == [900, 900]


@pytest.mark.filterwarnings("ignore::tauscope.TauscopeWarning")
def test_an_epoch_without_spikes_is_not_blamed_on_the_thresholds():
    epochs = {"wake": [(0, 400)], "sleep": [(800, 850)]}
    with pytest.raises(tauscope.TauscopeError, match="Nothing was recorded in the epoch 'sleep'"):
        tauscope.compare(TRAINS, epochs=epochs, between_epochs=("wake", "sleep"))


@pytest.mark.parametrize(
    ("values", "said"), [(["KO", "ko"], r"letter case \(KO and ko\)"), (["KO", "NA"], "has NA")]
)
def test_slips_in_a_label_are_named_and_kept(values, said):
    with pytest.warns(tauscope.TauscopeWarning, match=f"The label genotype .*{said}"):
        found = tauscope.read(TRAINS, units=pd.DataFrame({"unit": [0, 1], "genotype": values}))
    assert found.neurons["genotype"].tolist() == values
