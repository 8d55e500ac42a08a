"""The way in: files or a folder to the contents of one dataset."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dashboard.errors import UserError
from dashboard.phrases import listed
from dashboard.readers.fit_rows import holds_fits, read_fit_rows
from dashboard.readers.options import Progress, ReadOptions, no_progress
from dashboard.readers.prepare import prepare_recording
from dashboard.readers.spike_rows import read_spike_rows
from dashboard.readers.tables.headers import words_of
from dashboard.readers.tables.text import TextTable
from dashboard.recording.contents import FitTable, Recording

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".gz")


def read_dataset(
    path: Path,
    options: ReadOptions,
    scratch: Path,
    progress: Progress = no_progress,
    *,
    units: Path | None = None,
    trials: Path | None = None,
) -> Recording | FitTable:
    """Read a file or a dataset folder. A recording's spikes are written inside `scratch`."""
    if path.is_dir():
        files = sorted(
            file
            for file in path.iterdir()
            if file.suffix.casefold() in _TEXT_SUFFIXES and not file.name.startswith(".")
        )
        units, trials = units or _named(files, "units"), trials or _named(files, "trials")
        path = _main_file([file for file in files if file not in (units, trials)], path.name)
    table, unit_table, trial_table = (
        TextTable(file, options.encoding) if file else None for file in (path, units, trials)
    )
    assert table is not None
    contents: Recording | FitTable
    if holds_fits(table):
        contents = read_fit_rows(table, options)
    else:
        raw = read_spike_rows(table, scratch, progress)
        contents = prepare_recording(
            raw, options, scratch / "spikes", progress, unit_table, trial_table
        )
    given = {name: text for name in ("species", "area") if (text := getattr(options, name))}
    return replace(contents, neurons=contents.neurons.assign(**given))


def _named(files: Sequence[Path], word: str) -> Path | None:
    matches = [file for file in files if word in words_of(file.name)]
    return matches[0] if len(matches) == 1 else None


def _main_file(files: Sequence[Path], folder: str) -> Path:
    if main := files[0] if len(files) == 1 else _named(files, "spikes"):
        return main
    found = f" It holds {listed(file.name for file in files)}." if files else ""
    raise UserError(
        f"{folder}: there is no spikes.csv.{found} A dataset is one spikes.csv, with a "
        "units.csv and a trials.csv if you have them, or one table of fits."
    )
