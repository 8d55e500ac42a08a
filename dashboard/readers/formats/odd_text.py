"""Text files of numbers under any name, such as NEST's. Only their contents show what they are."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dashboard.readers.formats.base import Format, Source, each_file
from dashboard.readers.formats.tables import read_tables
from dashboard.readers.layouts.like_parts import read_like_tables
from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import NoSpikesError, Reading
from dashboard.readers.tables.base import EmptyTableError, Table
from dashboard.readers.tables.text import TextTable
from dashboard.recording.contents import FitTable

SNIFFED_BYTES = 4096

_NUMBERS = re.compile(rb"(?=\D*\d)[-+.,;eE\d \t]+")
# A recorder writes a file per thread: its label, its id and the thread's number.
_NEST_NAME = re.compile(r"(.+-\d+)-\d+\.(dat|gdf)")
_NEST_HEADER = re.compile(rb"^sender\ttime_", re.MULTILINE)


def is_numeric_text(head: bytes) -> bool:
    """Given a file's first bytes. assets/upload.js applies the same rule."""
    lines = [line for line in head.splitlines() if line.strip() and not line.startswith(b"#")]
    n_numeric = sum(_NUMBERS.fullmatch(line) is not None for line in lines)
    return b"\0" not in head and n_numeric > 0 and 2 * n_numeric >= len(lines)


def head_of(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(SNIFFED_BYTES)
    return b""


def find_odd_text(files: Sequence[Path]) -> list[Source]:
    recorders: dict[Path, list[Path]] = {}
    for file in files:
        name = _NEST_NAME.fullmatch(file.name)
        if name and (name[2] == "gdf" or _NEST_HEADER.search(head_of(file))):
            recorders.setdefault(file.with_name(f"{name[1]}.{name[2]}"), []).append(file)
    return [Source(path, tuple(own)) for path, own in recorders.items()] or each_file(files)


def read_odd_text(source: Source, reading: Reading) -> RawSpikes | FitTable:
    if source.files == (source.path,):
        return read_tables(source, reading)
    tables: dict[str, Table] = {}
    for file in source.files:
        with suppress(EmptyTableError):
            tables[file.name] = table = TextTable(file, reading.options.encoding)
            if len(table.columns) != 2:
                raise NoSpikesError(
                    f"{file.name}: this NEST recorder holds more than senders and times in ms. "
                    "Give the files of a spike_recorder, written with time_in_steps off."
                )
            table.chosen = dict(zip(("unit", "time"), table.columns, strict=True))
    raw = read_like_tables(
        source.path.name, tables, reading, as_sessions=False, likely="spike-rows"
    )
    raw.time_unit = "ms"
    raw.notes.append("Read as a NEST recorder, whose times are in ms.")
    return raw


FORMAT = Format("text", "Text under other names", "(?!)", find_odd_text, read_odd_text)
