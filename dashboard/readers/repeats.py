"""Notice the same spikes read twice: from two files, folders, formats or datasets.

Two trains are the same if all their intervals are. That holds whatever the time unit or rounding,
and after a clock was shifted or synchronised.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from dashboard.phrases import counted, listed
from dashboard.readers.curation import CURATOR, LABELLED_BY, n_noise
from dashboard.recording.contents import Recording
from dashboard.recording.spikes import Floats, Integers, SpikeFile

_FEWEST_SPIKES = 30
_ROUNDING_S = 0.0011
_CLOCK_DRIFT = 1e-3
_SAMPLED_AT = np.linspace(0.1, 0.9, 8)
_NEIGHBOURS_COMPARED = 8
_SAME_END_S = 5
_SAME_SPIKE_S = 0.0005
_NEURONS_TRIED, _SPIKES_TRIED = 8, 200

Neuron = tuple[int, int]
"""Which of the files it is in, and its row there."""


def repeated_trains(files: Sequence[SpikeFile]) -> list[list[Neuron]]:
    """The sets of neurons that have the same spikes."""
    neurons = [(number, row) for number, file in enumerate(files) for row in range(len(file))]
    counts = np.concatenate([file.counts for file in files])
    _, kinds, n_alike = np.unique(counts, return_inverse=True, return_counts=True)
    suspects = np.flatnonzero((n_alike[kinds] > 1) & (counts >= _FEWEST_SPIKES))
    if not len(suspects):
        return []
    # A few intervals of each train bring its repeats next to it, without comparing every pair.
    firsts = [0, *accumulate(map(len, files))]
    marks = np.concatenate(
        [
            _some_intervals(file, suspects[(suspects >= first) & (suspects < last)] - first)
            for file, first, last in zip(files, firsts, firsts[1:], strict=False)
        ]
    )
    order = np.lexsort((marks.sum(axis=1), counts[suspects]))
    suspects, marks = suspects[order], marks[order]

    def intervals_s(index: int) -> Floats:
        number, row = neurons[index]
        return np.diff(files[number].train(row))

    sets: dict[int, list[int]] = {}
    for step in range(1, _NEIGHBOURS_COMPARED + 1):
        are_alike = _agree(marks[:-step], marks[step:]).all(axis=1)
        are_alike &= counts[suspects[:-step]] == counts[suspects[step:]]
        for place in np.flatnonzero(are_alike):
            one, other = int(suspects[place]), int(suspects[place + step])
            own, others = sets.get(one, [one]), sets.get(other, [other])
            if own is not others and _are_same(intervals_s(one), intervals_s(other)):
                own += others
                sets |= dict.fromkeys(own, own)
    distinct = {id(own): sorted(own) for own in sets.values()}
    return [[neurons[index] for index in own] for own in sorted(distinct.values())]


def without_copies(parts: Mapping[str, Recording]) -> tuple[dict[str, Recording], list[str]]:
    """Of the parts that hold one recording, the most curated is kept. Notes say which."""
    labels = sorted(parts, key=lambda label: _merit(parts[label]), reverse=True)
    files = [parts[label].spikes for label in labels]
    shared = _shared_counts(files)
    curation = [_merit(parts[label])[0] for label in labels]
    totals = [int(file.counts.sum()) for file in files]
    copies: dict[int, int] = {}
    for other, file in enumerate(files):
        n_telling = int((file.counts >= _FEWEST_SPIKES).sum())
        for one in (one for one in range(other) if one not in copies and n_telling):
            # A curator merges, splits and drops clusters, and leaves most as they were.
            is_superseded = curation[one] > curation[other]
            n_shared = shared[one, other]
            if (
                n_shared >= n_telling
                or (is_superseded and 2 * n_shared > min(n_telling, len(files[one])))
                or (totals[one] == totals[other] and _hold_same_spikes(files[one], file))
            ):
                copies[other] = one
                break
    notes = [
        f"{labels[other]} holds the same spikes as {labels[one]}, so only {labels[one]} was read. "
        "To read the other instead, give it alone."
        for other, one in copies.items()
    ]
    dropped = {labels[other] for other in copies}
    return {label: part for label, part in parts.items() if label not in dropped}, notes


def sorted_twice(parts: Mapping[str, Recording]) -> list[str]:
    """Two sorters find nearly the same spikes in one recording, which ends at the same time."""
    ends_s = {
        label: max(spans[-1, 1] for spans in part.timeline.sessions.values())
        for label, part in parts.items()
        if part.timeline.sessions
    }
    labels = sorted(ends_s, key=ends_s.__getitem__)
    return [
        f"{one} and {other} seem to be two sortings of one recording, as some of their neurons "
        "share most spikes. Both were read, so those count twice. Give only one of them."
        for place, one in enumerate(labels)
        for other in labels[place + 1 : place + 4]
        if ends_s[other] - ends_s[one] < _SAME_END_S
        and _share_spikes(parts[one].spikes, parts[other].spikes)
    ]


def repeats_within(recording: Recording) -> list[str]:
    """A note, if some of its neurons repeat others."""
    if not (sets := repeated_trains([recording.spikes])):
        return []
    rows = recording.neurons.iloc[[row for _, row in sets[0][:2]]]
    names = (rows["session"] + "/" + rows["unit"]).str.lstrip("/")
    return [
        f"The same spikes occur twice: {counted(sum(len(own) - 1 for own in sets), 'neuron')} "
        f"repeating another, such as {listed(names[1:])} and {listed(names[:1])}. All were kept, "
        "so they count twice unless you remove or reject the copies."
    ]


def repeats_between(datasets: Mapping[str, SpikeFile]) -> list[str]:
    """A warning for each pair of datasets, given by title, that share neurons."""
    titles = list(datasets)
    shared = _shared_counts(list(datasets.values()))
    return [
        f"{titles[one]} and {titles[other]} have {counted(n, 'neuron')} with the same spikes, "
        "which count twice. Use only one of the two."
        for (one, other), n in shared.items()
    ]


def _shared_counts(files: Sequence[SpikeFile]) -> Counter[tuple[int, int]]:
    """For each pair of files, how many of the later one's neurons are in the earlier one."""
    return Counter(
        (one, other)
        for own in (repeated_trains(files) if len(files) > 1 else [])
        for one in {number for number, _ in own}
        for other, _ in own
        if one < other
    )


def _merit(part: Recording) -> tuple[tuple[bool, bool], int, bool, bool]:
    judges = set(part.neurons.get(LABELLED_BY, ())) - {""}
    is_labelled = bool(judges) if LABELLED_BY in part.neurons else bool(n_noise(part.neurons))
    has_areas, has_trials = part.neurons["area"].ne("").any(), len(part.timeline.trials) > 0
    return (CURATOR in judges, is_labelled), len(part.neurons), bool(has_areas), has_trials


def _hold_same_spikes(one: SpikeFile, other: SpikeFile) -> bool:
    """For equally many spikes, however they are shared out among clusters."""
    # Unlike sorting them all, this takes no memory.
    ours, theirs = (file.load().times_s for file in (one, other))
    return all(abs(measure(ours) - measure(theirs)) < 1e-6 for measure in (np.min, np.max, np.mean))


def _share_spikes(one: SpikeFile, other: SpikeFile) -> bool:
    """Whether one of a few neurons has most of its spikes in common with a neuron of `other`."""
    rows = np.flatnonzero(one.counts >= _SPIKES_TRIED)
    rows = rows[:: max(len(rows) // _NEURONS_TRIED, 1)]
    if not len(rows):
        return False
    trains = one.load()
    places = np.linspace(0, trains.counts[rows] - 1, _SPIKES_TRIED, axis=1).astype(int)
    tried_s = trains.times_s[trains.offsets[rows, None] + places]

    def share_met(train: Floats, times_s: Floats) -> Floats:
        firsts, lasts = (train.searchsorted(times_s + side * _SAME_SPIKE_S) for side in (-1, 1))
        return (lasts > firsts).mean(axis=1)

    # Times moved by 10 ms meet spikes by chance, or by following the same stimulus.
    return any(
        (share_met(train, tried_s) - share_met(train, tried_s + 0.01) > 0.5).any()
        for train in other.load()
    )


def _some_intervals(file: SpikeFile, rows: Integers) -> Floats:
    trains = file.load()
    places = trains.offsets[rows, None] + (trains.counts[rows, None] * _SAMPLED_AT).astype(int)
    return trains.times_s[places + 1] - trains.times_s[places]


def _agree(one_s: Floats, other_s: Floats) -> NDArray[np.bool_]:
    return np.abs(one_s - other_s) <= _ROUNDING_S + _CLOCK_DRIFT * one_s


def _are_same(one_s: Floats, other_s: Floats) -> bool:
    """Trains that tick like a clock agree without being copies."""
    return bool(np.ptp(one_s) > 10 * _ROUNDING_S and _agree(one_s, other_s).all())
