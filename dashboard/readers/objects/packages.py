"""The spike trains of pynapple, SpikeInterface and neo."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dashboard.errors import UserError
from dashboard.readers.formats.spikeinterface import segments_of, sorted_segments
from dashboard.readers.objects.arrays import in_seconds, named_trains
from dashboard.readers.properties import with_unit_properties
from dashboard.readers.raw import RawSpikes, distinct_units
from dashboard.readers.reading import Reading
from dashboard.readers.repairs.restarts import PAUSE_S
from dashboard.recording.spikes import Floats

_MOST_EPOCH_NAMES = 30


def read_ts_group(group: Any, reading: Reading) -> RawSpikes:
    units = list(group.keys())
    support = np.column_stack([group.time_support.start, group.time_support.end])
    trains = [group[unit].times() for unit in units]
    raw = RawSpikes.of(
        "TsGroup", list(map(str, units)), trains, time_unit="s", observed=[support] * len(units)
    )
    labels = {name: group.get_info(name) for name in group.metadata_columns if name != "rate"}
    raw.neurons = with_unit_properties(raw.neurons, labels)
    return raw


def read_sorting(source: Any, reading: Reading) -> RawSpikes:
    """A sorting, or an analyzer with its quality metrics."""
    sorting = getattr(source, "sorting", source)
    segments = segments_of(sorting.to_spike_vector())
    rate_hz = float(sorting.get_sampling_frequency())
    raw = sorted_segments("sorting", sorting.unit_ids, rate_hz, segments, reading, by_row=True)
    labels = {name: sorting.get_property(name) for name in sorting.get_property_keys()}
    if source is not sorting and source.has_extension("quality_metrics"):
        metrics = source.get_extension("quality_metrics").get_data()
        labels = dict(metrics.reindex(sorting.unit_ids).astype("float64").items()) | labels
    raw.neurons = with_unit_properties(raw.neurons, labels)
    return raw


def read_neo(source: Any, reading: Reading) -> RawSpikes:
    """A block, a segment, or spike trains. Each train is observed from t_start to t_stop."""
    segments = list(getattr(source, "segments", [source]))
    parts = [
        _by_name(getattr(own, "spiketrains", own), isinstance(own, Mapping)) for own in segments
    ]
    firsts = {name: train for part in reversed(parts) for name, train in part.items()}
    units = list(dict.fromkeys(name for part in parts for name in part))
    if not units:
        raise UserError("neo: there are no spike trains in it. Read them with their sorting.")
    notes: list[str] = []
    shifts_s = _shifts_s(parts, notes)
    placed = [
        [
            (part[unit], shift_s)
            for part, shift_s in zip(parts, shifts_s, strict=True)
            if unit in part
        ]
        for unit in units
    ]
    trains = [
        np.concatenate([in_seconds(train, unit) + shift_s for train, shift_s in own])
        for unit, own in zip(units, placed, strict=True)
    ]
    observed = [np.array([_span_s(train) + shift_s for train, shift_s in own]) for own in placed]
    raw = RawSpikes.of("neo", units, trains, time_unit="s", observed=observed, notes=notes)
    raw.epochs = _epochs(segments, shifts_s)
    annotations = [firsts[unit].annotations for unit in units]
    names = dict.fromkeys(name for own in annotations for name in own)
    labels = {name: [own.get(name) for own in annotations] for name in names}
    raw.neurons = with_unit_properties(raw.neurons, labels)
    return raw


def is_neo(source: Any) -> bool:
    if any(hasattr(source, name) for name in ("segments", "spiketrains", "t_stop")):
        return True
    trains = list(source.values()) if isinstance(source, Mapping) else source
    is_list = isinstance(trains, Sequence) and len(trains) > 0
    return is_list and all(hasattr(train, "t_stop") for train in trains)


def _by_name(source: Any, has_keys: bool) -> dict[str, Any]:
    keys, trains = named_trains(source)
    trains = [train.load() if hasattr(train, "load") else train for train in trains]
    names = (str(train.name or key) for key, train in zip(keys, trains, strict=True))
    return dict(zip(distinct_units(keys if has_keys else list(names), []), trains, strict=True))


def _span_s(train: Any) -> Floats:
    return np.array([in_seconds(train.t_start), in_seconds(train.t_stop)])


def _shifts_s(parts: list[dict[str, Any]], notes: list[str]) -> Floats:
    """Segments that follow one another on one clock stay where they are."""
    spans = [
        np.array([_span_s(train) for train in part.values()] or [np.zeros(2)]) for part in parts
    ]
    starts, stops = np.array([(own.min(), own.max()) for own in spans]).T
    if (starts[1:] >= stops[:-1]).all():
        return np.zeros(len(parts))
    notes.append(
        f"The clock starts again in its {len(parts):,} segments, so they were laid end to end, "
        f"{PAUSE_S} s apart."
    )
    return np.append(0, np.cumsum(np.ceil(stops[:-1] - starts[1:]) + PAUSE_S))


def _epochs(segments: list[Any], shifts_s: Floats) -> dict[str, Floats]:
    """By their labels, unless those merely tell the intervals apart."""
    epochs = defaultdict(list)
    for segment, shift_s in zip(segments, shifts_s, strict=True):
        for epoch in getattr(segment, "epochs", ()):
            epoch = epoch.load() if hasattr(epoch, "load") else epoch
            starts_s = in_seconds(epoch.times) + shift_s
            spans = np.column_stack([starts_s, starts_s + in_seconds(epoch.durations)])
            labels = list(map(str, epoch.labels))
            if len(labels) != len(spans) or len(set(labels)) > _MOST_EPOCH_NAMES:
                labels = [""] * len(spans)
            for label, span in zip(labels, spans, strict=True):
                epochs[label or epoch.name or "unnamed"].append(span)
    return {name: np.array(spans) for name, spans in epochs.items()}
