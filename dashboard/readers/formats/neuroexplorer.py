"""NeuroExplorer's .nex files, through neo."""

import numpy as np

from dashboard.errors import UserError
from dashboard.readers.formats.base import Format, Source, each_file, ending_in
from dashboard.readers.limits import check_neuron_count
from dashboard.readers.raw import RawSpikes, distinct_units
from dashboard.readers.reading import NoSpikesError, Reading
from dashboard.recording.intervals import merged


def read_nex(source: Source, reading: Reading) -> RawSpikes:
    path = source.path
    try:
        from neo.rawio import NeuroExplorerRawIO
    except ImportError:
        raise UserError(
            f"{path.name}: NeuroExplorer files need the vendor-formats extra. In Tauscope's "
            'folder, run: pip install ".[vendor-formats]"'
        ) from None
    with path.open("rb") as stream:
        if stream.read(4) != b"NEX1":
            raise UserError(f"{path.name}: it is not a .nex file. Save it as .nex, not .nex5.")
    file = NeuroExplorerRawIO(str(path))
    file.parse_header()
    channels = file.header["spike_channels"]
    # A variable with waveforms repeats the spikes of the plain one beside it.
    rows = np.flatnonzero(channels["wf_units"] == "").tolist() or list(range(len(channels)))
    if not rows:
        raise NoSpikesError(f"{path.name}: it has no neurons. Save it with its sorted spikes.")
    check_neuron_count(len(rows), path.name)
    trains = [file.get_spike_timestamps(0, 0, row) for row in rows]
    stated = (file._entity_headers[int(channels["id"][row])]["n"] for row in rows)
    if any(len(train) != n for train, n in zip(trains, stated, strict=True)):
        raise UserError(f"{path.name}: it ends before its spikes do. Copy it again.")

    epochs = {}
    for index, (name, _, kind) in enumerate(file.header["event_channels"].tolist()):
        if kind == b"epoch" and name != "AllFile":
            starts, lengths, _ = file.get_event_timestamps(0, 0, index)
            epochs[name] = merged(np.column_stack([starts, starts + lengths]))
    notes: list[str] = []
    return RawSpikes.of(
        path.name,
        distinct_units(channels["name"][rows].tolist(), notes),
        trains,
        time_unit="samples",
        sampling_rate_hz=float(file.global_header["freq"]),
        epochs=epochs,
        notes=notes,
    )


FORMAT = Format("nex", "NeuroExplorer", ending_in(".nex"), each_file, read_nex)
