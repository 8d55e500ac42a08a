"""Ephus's .xsg files: the sweeps of a map, end to end, in the order of the flashes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dashboard.errors import UserError
from dashboard.phrases import counted
from dashboard.readers.blame import explaining
from dashboard.readers.formats.mat_file import load_mat
from dashboard.readers.maps.cell_table import Mapped, check_size
from dashboard.readers.options import ReadOptions
from dashboard.recording.maps import CellMap
from dashboard.recording.spikes import Floats

_THRESHOLD_SD = 3
_HELD_MS = 0.5  # Noise alone passes 3 SD somewhere in one window of ten, but does not stay there.
_PA_PER_UNIT = {"pa": 1.0, "na": 1000.0, "": 1.0}


@dataclass(frozen=True)
class Windows:
    flash_ms: float = 100
    direct_ms: float = 7.5
    synaptic_ms: float = 50
    """The length of the window that follows the direct one."""

    @classmethod
    def of(cls, options: ReadOptions) -> "Windows":
        return cls(**options.model_dump(include=set(cls.__annotations__), exclude_none=True))

    @property
    def note(self) -> str:
        return (
            f"The flash was taken to be {self.flash_ms:g} ms into each sweep (--flash-ms). A "
            f"response within {self.direct_ms:g} ms is direct (--direct-ms), and the next "
            f"{self.synaptic_ms:g} ms are averaged (--synaptic-ms)."
        )


@dataclass(frozen=True)
class Sweeps:
    source: str
    inward_pa: Floats
    rate_hz: float
    mapper: dict[str, Any]

    @property
    def pattern(self) -> Any:
        return np.asarray(self.mapper["mapPatternArray"], dtype=np.int64)


def read_sweeps(path: Path, trace: str) -> Sweeps | None:
    """None if it is no map."""
    with explaining(path.name, "an Ephus file"):
        stored = load_mat(path)
    mapper, ephys = (_at(stored, "header", name, name) for name in ("mapper", "ephys"))
    pattern, samples = _at(mapper, "mapPatternArray"), _at(stored, "data", "ephys", trace)
    if np.size(pattern) < 2 or np.ndim(pattern) != 2 or np.size(samples) < 2:
        return None
    check_size(pattern.shape, path.name)
    if not np.array_equal(np.sort(pattern, axis=None), np.arange(pattern.size) + 1):
        raise UserError(f"{path.name}: its pattern does not flash each site once. Leave it out.")
    settings = _at(ephys, "amplifierSettings")
    amplifiers = list(settings.values()) if isinstance(settings, dict) else [None]
    amplifier = amplifiers[min(int(trace[-1]), len(amplifiers)) - 1]
    unit = own if isinstance(own := _at(amplifier, "input_units"), str) else ""
    if unit.casefold() not in _PA_PER_UNIT:
        raise UserError(
            f"{path.name}: it was recorded in {unit}, and input is mapped in voltage clamp. "
            "Leave out the maps that were made in current clamp."
        )
    if not (rate_hz := _number(ephys, "sampleRate")) > 0:
        raise UserError(f"{path.name}: its header has no sampling rate. Copy the file again.")
    inward_pa = -_PA_PER_UNIT[unit.casefold()] * np.ravel(samples).astype(np.float64)
    return Sweeps(path.name, inward_pa, rate_hz, mapper)


def cell_of(label: str) -> str:
    """The folder above map01, or else the initials and number that begin Ephus's file names."""
    *folders, name = label.split("/")
    if len(folders) > 1 and re.fullmatch(r"map\d+", folders[-1], re.IGNORECASE):
        return folders[-2]
    found = re.match(r"[A-Za-z]{2}\d{4}(?=[A-Za-z]{4}\d{4})", name)
    return found[0] if found else Path(name).stem


def repeats_in(files: Sequence[Sweeps], windows: Windows) -> list[Mapped]:
    """One folder's maps of a cell. Older versions wrote a file for each sweep."""
    first = files[0]
    if len(files) == first.pattern.size and len({len(own.inward_pa) for own in files}) == 1:
        return [_repeat(first, np.stack([own.inward_pa for own in files]), windows)]
    return [_repeat(own, _cut(own), windows) for own in files]


def averaged(name: str, repeats: Sequence[Mapped]) -> Mapped:
    """A site is direct only if it is so in every repeat; otherwise the others are averaged."""
    if len({(own.map.current_pa.shape, own.grid["spacing_um"]) for own in repeats}) > 1:
        raise UserError(
            f"{name}: its maps differ in size or spacing, so they cannot be averaged. Keep the "
            "repeats of one grid."
        )
    current, direct, onset = (
        np.array([getattr(own.map, layer) for own in repeats])
        for layer in ("current_pa", "direct", "onset_ms")
    )
    counts = ~direct | direct.all(axis=0)
    mean_pa = (current * counts).sum(axis=0) / counts.sum(axis=0)
    onset_ms = np.fmin.reduce(np.where(counts, onset, np.nan))
    return Mapped(CellMap(mean_pa, direct.all(axis=0), onset_ms), repeats[0].grid)


def _cut(sweeps: Sweeps) -> Floats:
    n_sites, n_samples = sweeps.pattern.size, len(sweeps.inward_pa)
    length = _number(sweeps.mapper, "isi") * sweeps.rate_hz
    if not length >= 1 or (n_samples % n_sites == 0 and n_samples > n_sites * length):
        length = n_samples / n_sites
    if n_samples < n_sites * (length := round(length)):
        raise UserError(
            f"{sweeps.source}: it holds {counted(n_samples // length, 'sweep')} of the map's "
            f"{n_sites}, so the map was interrupted. Leave it out."
        )
    return sweeps.inward_pa[: n_sites * length].reshape(n_sites, length)


def _repeat(sweeps: Sweeps, traces: Floats, windows: Windows) -> Mapped:
    per_ms = sweeps.rate_hz / 1000
    times_ms = np.cumsum([windows.flash_ms, windows.direct_ms, windows.synaptic_ms])
    flash, start, stop = np.round(times_ms * per_ms).astype(int)
    if not 1 < flash <= start < stop <= traces.shape[1]:
        raise UserError(
            f"{sweeps.source}: its sweeps last {traces.shape[1] / per_ms:g} ms, and the windows "
            f"end at {times_ms[-1]:g} ms. Give the flash's time (--flash-ms) or shorter windows."
        )
    baseline = traces[:, :flash]
    evoked = traces[:, flash:stop] - np.median(baseline, axis=1, keepdims=True)
    is_above = evoked > _THRESHOLD_SD * baseline.std(axis=1).mean()
    n_held = min(max(round(_HELD_MS * per_ms), 1), stop - flash)
    is_held: Any = np.lib.stride_tricks.sliding_window_view(is_above, n_held, axis=1).all(axis=2)
    onset_ms = np.where(is_held.any(axis=1), is_held.argmax(axis=1) / per_ms, np.nan)
    order = sweeps.pattern - 1
    mean_pa = evoked[:, start - flash :].mean(axis=1)
    cell = CellMap(mean_pa[order], onset_ms[order] < windows.direct_ms, onset_ms[order])
    return Mapped(cell, _grid(sweeps))


def _grid(sweeps: Sweeps) -> dict[str, float]:
    mapper, (n_rows, n_columns) = sweeps.mapper, sweeps.pattern.shape
    down_um, across_um = (_number(mapper, name) for name in ("ySpacing", "xSpacing"))
    grid = {"spacing_um": down_um, "column_spacing_um": across_um}
    if np.size(soma := _at(mapper, "soma1Coordinates")) == 2 and down_um > 0 and across_um > 0:
        x, y, degrees = np.nan_to_num(
            [_number(mapper, n) for n in ("xPatternOffset", "yPatternOffset", "spatialRotation")]
        )
        place = (complex(*np.ravel(soma)) - complex(x, y)) * np.exp(-1j * np.radians(degrees))
        grid["soma_column"] = (n_columns + 1) / 2 + place.real / across_um
        grid["soma_row"] = (n_rows + 1) / 2 - place.imag / down_um
    return grid


def _at(node: Any, *names: str) -> Any:
    for name in names:
        node = node.get(name) if isinstance(node, dict) else None
    return node


def _number(node: Any, name: str) -> float:
    value = _at(node, name)
    return float(value.flat[0]) if isinstance(value, np.ndarray) and value.size else np.nan
