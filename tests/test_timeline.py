import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from dashboard.recording import intervals
from dashboard.recording.timeline import Timeline, observed_table

spans = st.lists(st.tuples(st.integers(0, 30), st.integers(1, 8)).map(lambda s: (s[0], sum(s))))
PROBES = np.arange(-1, 40) + 0.5


def covered(spans):
    return {probe for probe in PROBES for start, stop in spans if start <= probe <= stop}


@given(spans, spans)
def test_interval_arithmetic_equals_set_arithmetic(first, second):
    a, b = intervals.merged(first), intervals.merged(second)
    assert intervals.total_s(a) == len(covered(first))
    assert intervals.within(PROBES, a).tolist() == sorted(covered(first))
    assert covered(intervals.intersection(a, b)) == covered(first) & covered(second)
    assert covered(intervals.intersection(a, intervals.complement(b))) == covered(first) - covered(
        second
    )


def windows(epoch, **events):
    observed = observed_table({"a": np.array([[0.0, 200]]), "b": np.array([[0.0, 9]])})
    timeline = Timeline(observed, pd.DataFrame({"session": "a", **events}))
    return [window.tolist() for window in timeline.windows(["a", "b"], epoch)]


def test_task_is_the_trials_and_rest_is_the_remainder():
    events = {"start_s": [10.0, 20], "cue_s": [11.0, 21], "stop_s": [15.0, 25]}
    assert windows("task", **events) == [[[10, 15], [20, 25]], []]
    assert windows("rest", **events) == [[[0, 10], [15, 20], [25, 200]], []]


def test_with_one_event_a_trial_lasts_until_the_next_unless_the_task_pauses():
    assert windows("task", cue_s=[10.0, 15, 20, 100, 105])[0] == [[10, 25], [100, 110]]
