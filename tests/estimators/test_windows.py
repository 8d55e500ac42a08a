"""Which windows a trial-based estimator is given, and what the user is told."""

import numpy as np
import pandas as pd
import pytest

from dashboard.estimators.isttc import IsttcSettings
from dashboard.estimators.spike_count import SpikeCountSettings
from dashboard.estimators.windows import cut_windows
from dashboard.recording.intervals import within
from dashboard.recording.timeline import no_trials
from tests.support import decaying_train, read

OBSERVED = np.array([[0, 10.0], [20, 30.0]])


def cut(settings, observed=OBSERVED, **events):
    trials = pd.DataFrame({"session": "", **events}) if events else no_trials()
    found = cut_windows([observed], [""], trials, settings)
    return found.windows[0].tolist(), " ".join(found.warnings)


def test_windows_end_at_the_first_event_and_those_that_cannot_be_used_are_counted():
    windows, said = cut(
        SpikeCountSettings(), cue_s=[0.5, 2, 2.5, 3, 15, 20.5, 30, np.nan], go_s=5.0
    )
    assert windows == [[1, 2], [2, 3], [29, 30]]
    assert "left out 3 trials whose window (-1000 to 0 ms from each trial's 'cue') is not" in said
    assert "1 trial whose window overlaps" in said


@pytest.mark.parametrize("event", ["go", "go_s", "GO"])
def test_a_chosen_event_and_start(event):
    settings = SpikeCountSettings(event=event, start_ms=500, window_ms=500)
    assert cut(settings, cue_s=[1.0, 21], go_s=[2.0, 22]) == ([[2.5, 3], [22.5, 23]], "")


def test_trials_that_alone_were_observed_are_analysed_from_their_start():
    observed = np.array([[0.1, 1.1], [2.3, 3.3]])
    windows, said = cut(SpikeCountSettings(), observed, cue_s=[0.6, 2.8], start_s=[0.1, 2.3])
    assert (windows, said) == (observed.tolist(), "")
    said = cut(SpikeCountSettings(window_ms=2000), observed, start_s=[0.1, 2.3])[1]
    assert "longest observed stretch is 1,000 ms" in said


def test_without_trials_the_time_is_cut_up_and_that_is_said():
    windows, said = cut(SpikeCountSettings(window_ms=4000))
    assert windows == [[0, 4], [4, 8], [20, 24], [24, 28]]
    assert "no trials, so the time was cut into consecutive windows of 4000 ms" in said
    assert "1 session without usable trials" in cut(SpikeCountSettings(), cue_s=[500.0])[1]
    assert cut(IsttcSettings(), cue_s=[5.0]) == (OBSERVED.tolist(), "")


def test_an_unknown_event_is_never_replaced_by_another():
    assert cut(SpikeCountSettings(event="lick"), cue_s=[5.0]) == (
        [],
        "there is no trial event 'lick'. Choose from: cue.",
    )


@pytest.mark.parametrize("columns", [{"start_s": 0, "stop_s": 1}, {"start_s": 0}, {"cue_s": 0.4}])
@pytest.mark.parametrize("interval_s", [1.5, 20])
def test_spikes_that_lie_only_within_trials_are_observed_only_then(tmp_path, columns, interval_s):
    trials = 5 + interval_s * np.arange(40)[:, None] + np.array([0, 1])
    pd.DataFrame({name: trials[:, 0] + s for name, s in columns.items()}).to_csv(
        tmp_path / "trials.csv", index=False
    )

    def observed(keep, **options):
        trains = [keep(decaying_train(seed, duration_s=trials.max() + 3)) for seed in range(5)]
        rows = [(unit, time_s) for unit, train in enumerate(trains) for time_s in train]
        pd.DataFrame(rows, columns=["unit", "time_s"]).to_csv(tmp_path / "spikes.csv", index=False)
        return read(tmp_path, **options).timeline.sessions[""]

    np.testing.assert_allclose(observed(lambda train: within(train, trials)), trials)
    assert len(observed(lambda train: within(train, trials), gaps="none")) == 1
    assert len(observed(lambda train: train)) == 1
