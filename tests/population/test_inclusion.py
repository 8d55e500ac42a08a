from dashboard.population.inclusion import Thresholds, exclusion_counts
from dashboard.recording.atlas import load_atlas
from tests.support import neuron_table


def test_limits_are_strict_as_in_the_paper():
    table = neuron_table(
        tau_ms=[100, 10, 1000, 100, 100],
        r2=[0.51, 0.9, 0.9, 0.5, 0.9],
        latency_ms=[399, 30, 30, 30, 400],
    )
    assert table["included"].tolist() == [True, False, False, False, False]
    assert table["tau_ms"].notna().all()


def test_the_reason_names_every_missed_threshold_or_the_failure():
    thresholds = Thresholds(min_spikes=500)
    table = neuron_table(
        thresholds,
        tau_ms=[100, 2000, None],
        r2=[0.9, 0.1, None],
        n_spikes=[500, 499, 0],
        failure=["", "", "no spikes"],
    )
    assert table["reason"].tolist() == [
        "",
        "poor fit (R2 not above 0.5); long tau (not below 1000 ms); few spikes (under 500)",
        "no spikes",
    ]
    assert list(exclusion_counts(table, thresholds).values()) == [1, 1, 1, 1]


def test_a_lifted_limit_excludes_nothing():
    assert neuron_table(Thresholds(max_tau_ms=None), tau_ms=[1e5])["included"].all()


def test_the_atlas_merges_spellings_and_keeps_strangers():
    table = neuron_table(
        tau_ms=100,
        area=["CA1", "dACC", "V10", "V2", "", "A13m"],
        species=["monkey", "Macaca mulatta", "MACAQUE", "ferret", "", "Mus musculus"],
    )
    assert table["region"].tolist() == ["Hippocampus", "ACC", "V10", "V2", "unknown", "OFC"]
    assert table["species"].tolist() == ["macaque"] * 3 + ["ferret", "unknown", "mouse"]
    assert load_atlas().regions.ordered(table["region"])[-3:] == ["V2", "V10", "unknown"]
