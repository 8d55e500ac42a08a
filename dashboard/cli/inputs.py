"""From a command's INPUT arguments to datasets."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dashboard.cli.option_groups import Files, MapFiles, assignments, given
from dashboard.cli.terminal import progress_display, say
from dashboard.errors import UserError
from dashboard.library.files import grouped, read_options, stored, told_apart
from dashboard.readers.reading import Reading
from dashboard.readers.side_tables import SIDE_TABLES
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.editing import Edit
from dashboard.workspace.importing import draft_dataset
from dashboard.workspace.unstored import with_edit
from dashboard.workspace.workspace import Workspace


@contextmanager
def opened_datasets(
    workspace: Workspace,
    inputs: list[str],
    files: Files,
    map_files: MapFiles | None = None,
    *,
    hashed: bool = True,
) -> Iterator[list[Dataset]]:
    """Stored datasets as they are, and files as drafts that last until the block ends."""
    workspace.scratch.sweep()
    options = read_options(
        given(files) | given(map_files or MapFiles()),
        dict(assignments(files.column, "--column", "tau=TimeConst")),
    )
    side_tables = {kind: path for kind in SIDE_TABLES if (path := getattr(files, kind))}
    with ExitStack() as stack:
        named = []
        for text, paths in grouped(inputs, together=bool(files.name)).items():
            if paths:
                scratch = stack.enter_context(workspace.scratch.folder())
                with progress_display() as progress:
                    reading = Reading(options, scratch, progress)
                    dataset = draft_dataset(paths, reading, files.name, side_tables, hashed=hashed)
            else:
                dataset = _stored(workspace, text, files)
            named.append((text, dataset))
            for note in dataset.manifest.notes:
                say(f"Note on {dataset.title}: {note}")
        yield told_apart(named)


def _stored(workspace: Workspace, name: str, files: Files) -> Dataset:
    dataset = stored(workspace.datasets, name)
    if files.units:
        dataset = with_edit(dataset, Edit(side_tables={"units": files.units}))
    if given(files).keys() - {"units"}:
        say(f"Note on {dataset.title}: it is already stored, so options for reading do not apply.")
    return dataset


def check_output(output: Path, inputs: list[str], files: Files, flag: str = "-o") -> None:
    """Refuse before the work, not after it."""
    if output.is_dir():
        raise UserError(f"{output} is a folder. Give {flag} a file's name.")
    if not output.resolve().parent.is_dir():
        raise UserError(f"{output}: the folder {output.parent} does not exist. Create it first.")
    paths = [*map(Path, inputs), *filter(None, (getattr(files, kind) for kind in SIDE_TABLES))]
    own_files = ["spikes.csv.gz", *(f"{name}.csv" for name in ("spikes", *SIDE_TABLES))]
    paths += [path / name for path in paths for name in own_files]
    if output.exists() and any(path.exists() and path.samefile(output) for path in paths):
        raise UserError(f"{output} is one of the inputs. Give {flag} another name.")


def check_output_folder(output: Path, names: list[str], inputs: list[str], files: Files) -> None:
    """For a folder that will hold files of these names. It need not exist yet."""
    for place in (output, *output.resolve().parents):
        if place.exists() and not place.is_dir():
            raise UserError(f"{place} is a file. Give -o a folder's name.")
    if output.resolve() in (Path(text).resolve() for text in inputs if Path(text).is_dir()):
        raise UserError(f"{output} is one of the inputs. Give -o another folder.")
    for name in names if output.exists() else ():
        check_output(output / name, inputs, files)
