"""Rows or columns of spike times that may be one neuron's trials rather than neurons."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dashboard.readers.layouts.shapes import without_padding
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import QuestionError, Reading

FEWEST_TRIALS = 10
_MOST_SPIKES_IN_A_TRIAL = 100
_LONGEST_TRIAL_S = 30
_TRAINS_SAMPLED = 200


def are_short(trains: list[np.ndarray]) -> bool:
    """Too short to be whole recordings. The count decides where the time unit is not seconds."""
    firing = [train for train in trains if len(train)]
    if not firing:
        return False
    typical_span = np.median([float(train.max()) - float(train.min()) for train in firing])
    typical_count = np.median([len(train) for train in firing])
    return bool(typical_count < _MOST_SPIKES_IN_A_TRIAL or typical_span < _LONGEST_TRIAL_S)


def as_neurons_or_trials(raw: RawSpikes, layout: str, named: bool, reading: Reading) -> RawSpikes:
    """`raw` was read in `layout`, a neuron for each train. `named` if the file names them."""
    if reading.options.layout:
        return as_trials(raw) if reading.options.layout == "trials" else raw
    units = raw.neurons["unit"]
    looks_so = units.str.match(r"(trial|sweep|rep)[\W_]*\d", case=False).all()
    if not named and len(units) >= FEWEST_TRIALS:
        rows = range(min(len(units), _TRAINS_SAMPLED))
        looks_so = are_short([without_padding(raw.train(row)) for row in rows])
    if looks_so:
        raise QuestionError(
            f"{raw.source}: its {len(units):,} spike trains may be trials. Is each a trial of one "
            f"neuron (--layout trials), or a neuron (--layout {layout})?",
            {"layout": "trials"},
        )
    return raw


def as_trials(raw: RawSpikes) -> RawSpikes:
    trains = [without_padding(raw.train(row)) for row in range(len(raw.neurons))]
    times = np.concatenate(trains)
    trials = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    return replace(
        raw,
        neurons=pd.DataFrame({"unit": ["1"]}, dtype="str"),
        train=lambda _: times,
        trial_numbers=lambda _: trials,
        is_nameless_neuron=True,
    )
