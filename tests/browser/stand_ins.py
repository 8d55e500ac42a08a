"""Simulated files that take the place of the reference data, in the same formats.

The small ones have the real files' counts. Where a value differs, a test gives both by `either`.
"""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import scipy.io

from tests.conftest import reference_folder
from tests.readers.sortings import in_time_order, save_arrays
from tests.support import decaying_train

_TAU_AT_ITS_BOUND = 13  # The seed of a Poisson train whose fit is a straight line.
_PAPER_AREAS = {
    "human": {"hippocampus": 120, "amygdala": 100, "OFC": 250, "dACC": 290},
    "monkey": {"hippocampus": 100, "AMG": 200, "scACC": 210, "mcc": 320, "LAI": 150}
    | {"a13l": 150, "a13m": 170, "a11l": 190, "a11m": 210, "a12l": 230},
    "mouse": {"ca1": 100, "bla": 210, "orb": 190, "pl": 260, "aca": 320},
}


def either(real, simulated):
    return real if reference_folder() else simulated


def _train(seed, n_spikes, start_s, stop_s, tau_s=0.15):
    """From the very start to the very stop."""
    duration_s = stop_s - start_s
    plenty = decaying_train(seed, tau_s, 1.5 * n_spikes / duration_s, duration_s)
    kept = np.random.default_rng(seed).choice(np.unique(plenty.round(5)), n_spikes, replace=False)
    return np.interp(np.sort(kept), (kept.min(), kept.max()), (start_s + 0.01, stop_s - 0.01))


def _with_theta(times_s):
    chance = 0.6 + 0.4 * np.cos(2 * np.pi * 7 * times_s)
    return times_s[np.random.default_rng(0).random(len(times_s)) < chance]


def _people(folder, demo):
    """The demo's 216 neurons of the human hippocampus and amygdala. Twelve get a rhythm."""
    units = demo.neurons.query("species == 'human' and area in ['hippocampus', 'amygdala']")
    names = {name: f"s{n:02}" for n, name in enumerate(units["session"].unique(), 1)}
    every_train = demo.spikes.load()
    trains = [every_train[row] for row in units.index]
    trains[0] = np.sort(np.random.default_rng(_TAU_AT_ITS_BOUND).uniform(0, 1200, 1200))
    trains[5::18] = map(_with_theta, trains[5::18])
    units = units[["session", "unit", "subject", "species", "area"]].replace({"session": names})
    spikes = units[["session", "unit"]].loc[units.index.repeat(list(map(len, trains)))]
    spikes = pa.Table.from_pandas(spikes, preserve_index=False)
    spikes = spikes.append_column("time_s", [np.concatenate(trains)])
    trials = demo.timeline.trials[["session", "stimulus_on_s"]]

    (folder := folder / "human-faraut").mkdir()
    pyarrow.csv.write_csv(spikes, folder / "simulated-spikes.csv")
    units.to_csv(folder / "units.csv", index=False)
    trials = trials.assign(session=trials["session"].map(names)).dropna()
    trials.to_csv(folder / "trials.csv", index=False)


def _fits(folder, _):
    """100 neurons in each area, of which 20 fit poorly. The mouse amygdala has 30 fast ones."""
    rng, tables = np.random.default_rng(0), []
    for species, areas in _PAPER_AREAS.items():
        for area, mean_ms in areas.items():
            tau_ms = mean_ms * rng.lognormal(0, 0.2, 100)
            tau_ms[:80] += mean_ms - tau_ms[:80].mean()
            if area == "bla":
                tau_ms[:30] = rng.normal(20, 2, 30)
            is_placed = area[1].isdigit()
            place = {axis: is_placed * rng.uniform(1, 9, 100) for axis in ("ML", "VD", "AP")}
            own = {"tau": tau_ms, "r2": [0.9] * 80 + [0.1] * 20, "area": area, "species": species}
            subjects = [1, 2] * 50 if species == "monkey" else 0
            tables.append(pd.DataFrame(own | place | {"animID": subjects}))
    table = pd.concat(tables, ignore_index=True)
    table = table.assign(unitID=table.index, lat=rng.uniform(15, 60, len(table)), name="simulated")
    table.assign(A=1.0, B=0.5, nbSpk=3000, FR=4.0).to_csv(folder / "simulated.csv", index=False)


def _nwb(folder, _):
    from pynwb import NWBHDF5IO, NWBFile

    nwb = NWBFile("simulated", "simulated", datetime(2020, 1, 1, tzinfo=UTC))
    nwb.add_unit_column("location", "the area")
    asleep_and_awake = [(5856, 2908), *[(3200, 3200)] * 13, (3415, 3415)]
    for unit, (asleep, awake) in enumerate(asleep_and_awake):
        area, tau_s = ("adn", 0.25) if unit < 7 else ("ca1", 0.1)
        halves = _train(unit, asleep, 0, 600, tau_s), _train(100 + unit, awake, 600, 1200, tau_s)
        nwb.add_unit(spike_times=np.concatenate(halves), location=area)
    nwb.add_epoch(0.0, 600.0, tags=["sleep"])
    nwb.add_epoch(600.0, 1200.0, tags=["wake"])
    with NWBHDF5IO(folder / "simulated.nwb", "w") as file:
        file.write(nwb)


def _unlabelled_milliseconds(folder, _):
    times_s, units = in_time_order([_train(n, 2906, 0, 640) for n in range(5)], range(1, 6))
    (folder := folder / "macaque-v1").mkdir()
    spikes = pd.DataFrame({"Neuron": units, "SpikeTimes": 1000 * times_s})
    spikes.sort_values("Neuron", kind="stable").to_csv(folder / "simulated.csv", index=False)
    stimuli = pd.DataFrame({"StimOnset": 15_000 + 3500 * np.arange(176), "Dir": [0, 90] * 88})
    stimuli.to_csv(folder / "stimulus.csv", index=False)


def _bare_matrix(folder, _):
    times_s = np.r_[_train(0, 2000, 2000, 3500), _train(1, 1669, 2000, 3500)]
    units = np.repeat([1, 2], [2000, 1669])
    columns = [units, 900 + units, 1e6 * times_s, 0 * units, np.arange(len(units)) % 9]
    scipy.io.savemat(folder / "simulated.mat", {"spikes": np.column_stack(columns)})


def _phy_without_its_rate(folder, _):
    times_s, clusters = in_time_order([decaying_train(n) for n in range(33)], range(33))
    arrays = {"spike_times": (times_s * 20_000).astype(np.uint64), "spike_clusters": clusters}
    folder = save_arrays(folder / "simulated", arrays)
    groups = pd.DataFrame({"cluster_id": range(33), "group": ["good", "mua", "noise"] * 11})
    groups.to_csv(folder / "cluster_group.tsv", sep="\t", index=False)


# By the path in the reference data. Each makes one file or folder, from nothing or from the demo.
STAND_INS = {
    "human-faraut": _people,
    "zeisler2024/final_data.csv": _fits,
    "nwb/A2929-200711.nwb": _nwb,
    "macaque-v1": _unlabelled_milliseconds,
    "matlab/matrix_microseconds.mat": _bare_matrix,
    "phy/test_recording": _phy_without_its_rate,
}
