"""Files to a draft: a complete dataset in a scratch folder, ready to be used or stored."""

from pathlib import Path

from dashboard.errors import UserError
from dashboard.readers.options import Progress, ReadOptions
from dashboard.readers.read import read_dataset
from dashboard.workspace.dataset import Dataset, write_dataset
from dashboard.workspace.files import private_folder


def name_for(path: Path) -> str:
    """A dataset is named after its folder, or its file without the endings."""
    path = path.resolve()
    return path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem


def name_for_upload(folder: Path) -> str:
    return name_for(max(folder.iterdir(), key=lambda file: file.stat().st_size, default=folder))


def draft_dataset(
    path: Path,
    name: str,
    options: ReadOptions,
    scratch: Path,
    progress: Progress,
    *,
    units: Path | None = None,
    trials: Path | None = None,
) -> Dataset:
    try:
        contents = read_dataset(path, options, scratch, progress, units=units, trials=trials)
    except (PermissionError, FileNotFoundError, IsADirectoryError) as error:
        raise UserError(
            f"{Path(error.filename or path).name}: it cannot be opened ({error.strerror}). "
            "Check its name and that you may read it."
        ) from None
    folder = private_folder(scratch / "dataset")
    return Dataset(name, folder, write_dataset(folder, contents, name, source=path.name))
