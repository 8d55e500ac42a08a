"""Simulated spikes in the shapes that sorters give them."""

import io
import zipfile

import numpy as np
import pandas as pd

from dashboard.population.export import write_phy_columns
from tests.support import decaying_train, neuron_table

RATE_HZ = 30_000


def some_trains(seed=0, n_units=4):
    """In seconds, on whole samples."""
    trains = (decaying_train(100 * seed + unit, duration_s=60) for unit in range(n_units))
    return [np.unique(np.round(train * RATE_HZ)) / RATE_HZ for train in trains]


TRAINS = some_trains()
COUNTS = [len(train) for train in TRAINS]


def in_time_order(trains, ids):
    times = np.concatenate(trains)
    order = times.argsort(kind="stable")
    return times[order], np.repeat(list(ids), list(map(len, trains)))[order]


def save_arrays(folder, arrays):
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in arrays.items():
        np.save(folder / f"{name}.npy", values)
    return folder


def save_phy(folder, ids=(3, 7, 8, 20), trains=TRAINS, **labels):
    times, clusters = in_time_order(trains, ids)
    samples = np.round(times * RATE_HZ).astype(np.uint64)
    save_arrays(folder, {"spike_times": samples, "spike_clusters": clusters})
    (folder / "params.py").write_text(f"sample_rate = {RATE_HZ}")
    for name, values in labels.items():
        table = pd.DataFrame({"cluster_id": ids, name: values})
        table.to_csv(folder / f"cluster_{name}.tsv", sep="\t", index=False)
    return folder


def as_cells(items):
    cells = np.empty(len(items), object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells


def phy_export(recording):
    """By folder, each cluster's tau, when the neurons have taus of 100, 101 and so on."""
    neurons = recording.neurons
    table = neuron_table(tau_ms=100.0 + np.arange(len(neurons))).assign(**neurons)
    write_phy_columns(table, file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        return {
            name.rpartition("/")[0]: dict(pd.read_csv(archive.open(name), sep="\t").to_numpy())
            for name in archive.namelist()
            if name.endswith("cluster_tau_ms.tsv")
        }
