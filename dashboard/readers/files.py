"""From the paths that a user gave to the files in them: folders are walked, archives unpacked."""

import os
import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from dashboard.errors import UserError
from dashboard.phrases import shortened
from dashboard.readers import limits
from dashboard.readers.formats.odd_text import SNIFFED_BYTES, head_of, is_numeric_text
from dashboard.readers.formats.registry import FORMATS, MAP_SUFFIXES, is_wanted, wants
from dashboard.readers.reading import Reading
from dashboard.recording.atlas import natural_order

_UNSAFE_IN_NAMES = re.compile(r'[\x00-\x1f:*?"<>|]|[. ]+$')
_LONGEST_NAME_BYTES = 240


@dataclass
class Gathered:
    labels: dict[Path, str] = field(default_factory=dict)
    """Each wanted file, and its path as the user knows it."""
    odd_text: list[Path] = field(default_factory=list)
    """Those among them that no format wants by name, but that are text full of numbers."""
    others: list[str] = field(default_factory=list)
    unpacked_bytes: int = 0
    packed_bytes: int = 0

    def set_maps_aside(self) -> None:
        """Once the files are known to be something else. A lone file is tried whatever its name."""
        for file in [file for file in self.labels if _is_for_maps(file)] * (len(self.labels) > 1):
            self.others.append(self.labels.pop(file))


def safe_relative_path(name: str, source: str) -> Path:
    """For a name from an archive or a browser: it cannot lead out of the folder it is put in."""
    parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
    if not parts or ".." in parts or re.match(r"[/\\]|[A-Za-z]:[/\\]", name):
        raise UserError(
            f"{source}: the path {shortened(name)!r} leads outside it, so it was refused. "
            "Pack the folder again from within."
        )
    _check_depth(len(parts) - 1, source)
    encoded = [_UNSAFE_IN_NAMES.sub("_", part).encode(errors="replace") for part in parts]
    return Path(*(part[-_LONGEST_NAME_BYTES:].decode(errors="ignore") for part in encoded))


def with_companions(path: Path) -> list[Path]:
    """The files of the recording that `path` is one part of, such as a Kilosort folder's."""
    for file_format in FORMATS:
        if file_format.has_companions and path.is_file() and wants(file_format, path):
            siblings = sorted(file for file in path.parent.iterdir() if wants(file_format, file))
            for source in file_format.find(siblings):
                if path in source.files:
                    return list(source.files)
    return [path]


def gather(paths: Sequence[Path], reading: Reading) -> Gathered:
    gathered = Gathered()
    for path in paths:
        if path.is_dir():
            _add_folder(gathered, path, path.name if len(paths) > 1 else "", 0, reading)
        elif _is_archive(path):
            _add_archive(gathered, path, path.stem if len(paths) > 1 else "", 0, reading)
        else:
            gathered.labels |= {file: file.name for file in with_companions(path)}
            if len(paths) > 1 and not is_wanted(path.name) and is_numeric_text(head_of(path)):
                gathered.odd_text.append(path)
    gathered.odd_text.sort(key=lambda file: natural_order(gathered.labels[file]))
    gathered.labels = dict(sorted(gathered.labels.items(), key=lambda item: natural_order(item[1])))
    return gathered


def _is_for_maps(path: Path) -> bool:
    return path.suffix.casefold() in MAP_SUFFIXES


def _is_archive(path: Path) -> bool:
    return path.suffix.casefold() == ".zip"


def _add_folder(
    gathered: Gathered, folder: Path, label: str, nesting: int, reading: Reading
) -> None:
    n_before = len(gathered.labels)
    unwanted: dict[Path, str] = {}
    for path in _walk(folder):
        own_label = f"{label}/{path.relative_to(folder).as_posix()}".lstrip("/")
        if _is_archive(path):
            _add_archive(gathered, path, own_label[: -len(".zip")], nesting, reading)
        elif is_wanted(path.name):
            gathered.labels[path] = own_label
        else:
            unwanted[path] = own_label
        _check_count(len(gathered.labels) + len(gathered.others) + len(unwanted), folder.name)
    odd = _odd_text(list(unwanted), head_of, list(gathered.labels)[n_before:])
    gathered.odd_text += odd
    gathered.labels |= {path: unwanted.pop(path) for path in odd}
    gathered.others += [path.name for path in unwanted]


def _odd_text(
    unwanted: list[Path], head: Callable[[Path], bytes], wanted: list[Path]
) -> list[Path]:
    """Text of numbers under other names. A few such files among known ones are a sorter's own."""
    n_wanted = sum(not _is_for_maps(path) for path in wanted)
    found = [path for path in unwanted if len(unwanted) >= n_wanted and is_numeric_text(head(path))]
    return found if len(found) >= n_wanted else []


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise error

    for parent, folders, files in os.walk(folder, onerror=refuse):
        _check_depth(len(Path(parent).relative_to(folder).parts), folder.name)
        folders[:] = [name for name in folders if not _is_hidden(name)]
        yield from (Path(parent, name) for name in files if not _is_hidden(name))


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _add_archive(
    gathered: Gathered, path: Path, label: str, nesting: int, reading: Reading
) -> None:
    if nesting >= limits.DEEPEST_ARCHIVE:
        raise UserError(
            f"{path.name}: it is an archive within an archive within another. Unpack it first."
        )
    folder = reading.new_folder() / safe_relative_path(path.stem, path.name)
    folder.mkdir()
    try:
        with zipfile.ZipFile(path) as archive:
            members = _wanted_members(archive, path.name, gathered)
            size = sum(member.file_size for member in members.values())
            gathered.unpacked_bytes += size
            gathered.packed_bytes += 0 if nesting else path.stat().st_size
            limits.check_expansion(gathered.unpacked_bytes, gathered.packed_bytes, path.name)
            limits.check_free_space(size, folder, path.name)
            for done, (name, member) in enumerate(members.items()):
                reading.progress(f"Unpacking {path.name}", done / len(members))
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                # zipfile stops at the size that the member declares.
                with archive.open(member) as packed, (folder / name).open("xb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        FileExistsError,
        NotADirectoryError,
    ):
        raise UserError(
            f"{path.name}: it is damaged, encrypted or packed in an unusual way. "
            "Unpack it yourself and give the folder."
        ) from None
    _add_folder(gathered, folder, label, nesting + 1, reading)


def _wanted_members(
    archive: zipfile.ZipFile, source: str, gathered: Gathered
) -> dict[Path, zipfile.ZipInfo]:
    _check_count(len(archive.infolist()), source)
    members: dict[Path, zipfile.ZipInfo] = {}
    unwanted: dict[Path, zipfile.ZipInfo] = {}
    for member in archive.infolist():
        if member.is_dir():
            continue
        name = safe_relative_path(member.filename, source)
        if any(map(_is_hidden, name.parts)):
            continue
        if stat.S_ISLNK(member.external_attr >> 16):
            gathered.others.append(name.name)
        elif not is_wanted(name.name):
            unwanted[name] = member
        elif members.setdefault(name, member) is not member:
            raise FileExistsError

    def head(name: Path) -> bytes:
        # An encrypted or oddly packed file that is not wanted must not spoil the archive.
        with suppress(RuntimeError), archive.open(unwanted[name]) as packed:
            return packed.read(SNIFFED_BYTES)
        return b""

    members |= {name: unwanted.pop(name) for name in _odd_text(list(unwanted), head, [*members])}
    gathered.others += [name.name for name in unwanted]
    return members


def _check_count(n_files: int, source: str) -> None:
    if n_files > limits.MOST_FILES:
        raise UserError(
            f"{source}: it has over {limits.MOST_FILES:,} files, the limit. Give a smaller folder."
        )


def _check_depth(depth: int, source: str) -> None:
    if depth > limits.DEEPEST_FOLDER:
        raise UserError(
            f"{source}: its folders are nested over {limits.DEEPEST_FOLDER} deep, the limit. "
            "Give the folder that holds the recordings."
        )
