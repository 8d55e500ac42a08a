"""Files to a draft: a complete dataset in a scratch folder, ready to be used or stored."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from dashboard.phrases import listed
from dashboard.readers.files import with_companions
from dashboard.readers.read import read_dataset, without_endings
from dashboard.readers.reading import Reading
from dashboard.readers.sources import side_kind
from dashboard.workspace.dataset import Dataset, write_dataset


def name_for(paths: Sequence[Path]) -> str:
    """A dataset is named after its folder, or after its main file without the endings."""
    path = next((path for path in paths if not side_kind(path)), paths[0]).resolve()
    if path.is_dir():
        return path.name or "dataset"
    if path.suffix == ".npy" and len(with_companions(path)) > 1:
        return path.parent.name or "dataset"
    return without_endings(path.name).removesuffix(".res").removesuffix(".clu") or "dataset"


def draft_dataset(
    paths: Sequence[Path],
    reading: Reading,
    name: str | None = None,
    side_tables: Mapping[str, Path] | None = None,
) -> Dataset:
    contents = read_dataset(paths, reading, side_tables)
    source = listed(path.name for path in paths)
    return write_dataset(reading.scratch / "dataset", contents, name or name_for(paths), source)
