"""Simulated text that is no plain table: lists in cells, Spike2's blocks, one long line."""

from itertools import zip_longest

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dashboard.errors import UserError
from dashboard.readers.reading import QuestionError
from dashboard.readers.tables.opening import open_table
from tests.support import decaying_train, read, trains_of

TRAINS = {f"n{n}": np.unique(decaying_train(n, duration_s=60).round(4)).tolist() for n in (1, 2, 3)}
LISTS = {
    "python": str,
    "numpy": lambda train: str(np.array(train)),
    "numpy scalars": lambda train: str(list(np.array(train))),
    "repr": lambda train: repr(np.array(train)),
    "R": lambda train: f"c({', '.join(map(str, train))})",
    "SQL": lambda train: "{" + ",".join(map(str, train)) + "}",
    "spaces": lambda train: " ".join(map(str, train)),
    "semicolons": lambda train: ";".join(map(str, train)),
}


def with_lists(path, trains, write=str, **more):
    table = pd.DataFrame({"unit": list(trains), "spike_times": map(write, trains.values()), **more})
    (table.to_excel if path.suffix == ".xlsx" else table.to_csv)(path, index=False)
    return path


@pytest.mark.parametrize("write", LISTS.values(), ids=LISTS)
@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_a_list_in_a_cell_is_a_neuron(tmp_path, name, write):
    trains = TRAINS | {"n4": [], "n5": [1.5]}
    recording = read(with_lists(tmp_path / name, trains, write, area="CA1", shape="[1, 5, 2, 0]"))
    assert trains_of(recording) == trains
    assert set(recording.neurons["area"]) == {"CA1"}


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.lists(st.floats(1e-5, 1e4), unique=True, max_size=12).map(sorted), max_size=4),
    st.sampled_from(["python", "numpy scalars", "R", "SQL"]),
)
def test_any_lists_come_back_exactly(tmp_path_factory, more, style):
    trains = {f"n{n}": train for n, train in enumerate([*more, [0.5]])}
    path = with_lists(tmp_path_factory.mktemp("lists") / "a.csv", trains, LISTS[style])
    assert trains_of(read(path, time_unit="s")) == trains


def test_a_long_list_is_read_and_a_shortened_one_refused(tmp_path):
    trains = {"n1": np.unique(decaying_train(1, duration_s=3000)).tolist()}
    assert trains_of(read(with_lists(tmp_path / "a.csv", trains))) == trains
    for write in (LISTS["numpy"], lambda train: str(train)[:32_767]):
        with pytest.raises(UserError, match=r"line [23]: the list in 'spike_times' was cut short"):
            read(with_lists(tmp_path / "a.csv", trains, write))


def test_many_short_lists_without_names_may_be_trials(tmp_path):
    lists = [[0.1 + row / 100, 0.3, 0.35, 0.8] for row in range(12)]
    pd.DataFrame({"side": "left", "spikes": lists}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(QuestionError, match="may be trials"):
        read(tmp_path / "a.csv")
    assert read(tmp_path / "a.csv", layout="trials").spikes.counts.tolist() == [48]


def test_an_unclosed_quote_does_not_swallow_a_table(tmp_path):
    rows = [f"n1,{n / 7:.4f}" for n in range(30_000)]
    rows[500] = '"' + rows[500]
    (tmp_path / "a.csv").write_text("\n".join(["unit,time_s", *rows]))
    with pytest.raises(UserError, match="quotation mark"):
        read(tmp_path / "a.csv")


def test_a_table_without_line_breaks_is_wrapped_by_its_names(tmp_path):
    cells = [str(cell) for row in zip_longest(*TRAINS.values(), fillvalue="") for cell in row]
    (tmp_path / "a.txt").write_text("\t".join([*TRAINS, *cells, ""]))
    recording = read(tmp_path / "a.txt")
    assert trains_of(recording) == TRAINS
    assert "a.txt has no line breaks, so it was cut into rows of 3." in recording.notes
    (tmp_path / "a.txt").write_text("\t".join(["n1", "CA1", *map(str, TRAINS["n1"])]))
    with pytest.raises(UserError):
        read(tmp_path / "a.txt")


def spike2(path, *channels):
    lines = ['"INFORMATION"', '"simulated.smr"', '""', "", '"SUMMARY"']
    lines += [f'"{n}"\t"{kind}"\t"{title}"' for n, (kind, title, _) in enumerate(channels, 1)]
    for n, (kind, title, body) in enumerate(channels, 1):
        lines += ["", f'"CHANNEL"\t"{n}"', f'"{kind}"', '"No comment"', f'"{title}"', "", *body]
    path.write_bytes("\r\n".join(map(str, lines)).encode())
    return path


def test_spike2s_event_channels_are_neurons_and_its_others_are_named(tmp_path):
    wave = ("Waveform", "EMG", ['" volt"\t256', '"START"\t0.00000\t0.00391', -0.005, 0.01])
    others = [wave, ("Marker", "Keyboard", ['1.5\t"a???"\t97\t0\t0\t0']), ("Evt-", "Stim", [1.0])]
    events = [("Evt+", name, train) for name, train in TRAINS.items()]
    recording = read(spike2(tmp_path / "a.txt", *others, *events))
    assert trains_of(recording) == TRAINS
    assert "EMG (Waveform), Keyboard (Marker), Stim (Evt-)" in " ".join(recording.notes)
    with pytest.raises(UserError, match=r"Spike2 text export has no spikes.*MATLAB"):
        read(spike2(tmp_path / "a.txt", wave))


def test_spike2s_marked_spikes_are_split_by_code(tmp_path):
    spikes = sorted((time, code) for code in (1, 2) for time in TRAINS[f"n{code}"])
    body = [f'{time}\t"????"\t{code}\t0\t0\t0' for time, code in spikes]
    path = spike2(tmp_path / "a.txt", ("WaveMark", "nw", body), ("Evt+", "puff", [1.0]))
    assert trains_of(read(path)) == {"nw-1": TRAINS["n1"], "nw-2": TRAINS["n2"]}


def test_whole_numbers_in_columns_of_unequal_length_keep_their_tabs(tmp_path):
    (tmp_path / "a.txt").write_text("a\tb\n100\t250\n300\t420\n450\t\n700\t\n")
    found = trains_of(read(tmp_path / "a.txt", time_unit="ms"))
    assert found == {"a": [0.1, 0.3, 0.45, 0.7], "b": [0.25, 0.42]}


def test_lists_without_a_header_keep_their_first_row(tmp_path):
    (tmp_path / "a.csv").write_text("".join(f'{n},"{train}"\n' for n, train in TRAINS.items()))
    assert trains_of(read(tmp_path / "a.csv")) == TRAINS


@pytest.mark.parametrize("delimiter", ["\t", "|", " "])
def test_a_last_row_with_only_a_number_keeps_the_delimiter(tmp_path, delimiter):
    text = "cluster_id,label\n3,GOOD\n7,NOISE\n20,\n".replace(",", delimiter)
    (tmp_path / "a.txt").write_text(text)
    assert open_table(tmp_path / "a.txt").cells()["label"].tolist() == ["GOOD", "NOISE", ""]
