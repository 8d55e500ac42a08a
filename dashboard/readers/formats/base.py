"""What a file format is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dashboard.readers.raw import RawSpikes
from dashboard.readers.reading import Reading
from dashboard.recording.contents import FitTable


@dataclass(frozen=True)
class Source:
    """The files that make up one recording."""

    path: Path
    """The file, or the folder, that names it."""
    files: tuple[Path, ...]

    @property
    def folder(self) -> Path:
        parent = self.files[0].parent
        return self.path if parent.is_relative_to(self.path) else parent


@dataclass(frozen=True)
class Format:
    name: str
    title: str
    wanted: str
    """A regular expression for the names of the files that it may read. JavaScript runs it too."""
    find: Callable[[Sequence[Path]], list[Source]]
    """Given the wanted files of one folder."""
    read: Callable[[Source, Reading], RawSpikes | FitTable]
    has_companions: bool = False
    """Whether naming one file means the others in its folder too."""
    complete: Callable[[list[Source], Sequence[Path]], list[Source]] | None = None
    """For a recording that spans folders: given what `find` found, and the files of all folders."""


def each_file(files: Sequence[Path]) -> list[Source]:
    return [Source(file, (file,)) for file in files]


def ending_in(*suffixes: str) -> str:
    return rf".*\.({'|'.join(suffix.removeprefix('.') for suffix in suffixes)})"
