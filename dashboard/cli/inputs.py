"""From a command's INPUT arguments to datasets."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from dashboard.cli.option_groups import Files, assignments, given
from dashboard.cli.terminal import progress_display, say
from dashboard.errors import UserError
from dashboard.phrases import listed
from dashboard.readers.files import with_companions
from dashboard.readers.layouts.tabular import ROLE_TITLES
from dashboard.readers.options import ReadOptions
from dashboard.readers.reading import Reading
from dashboard.readers.side_tables import SIDE_TABLES
from dashboard.readers.sources import side_kind
from dashboard.workspace.dataset import Dataset
from dashboard.workspace.importing import draft_dataset
from dashboard.workspace.workspace import Workspace


@contextmanager
def opened_datasets(
    workspace: Workspace, inputs: list[str], files: Files, *, hashed: bool = True
) -> Iterator[list[Dataset]]:
    """Stored datasets as they are, and files as drafts that last until the block ends."""
    workspace.scratch.sweep()
    options = _read_options(files)
    side_tables = {kind: path for kind in SIDE_TABLES if (path := getattr(files, kind))}
    with ExitStack() as stack:
        datasets: dict[str, Dataset] = {}
        for text, paths in _grouped(inputs, together=bool(files.name)).items():
            if paths:
                scratch = stack.enter_context(workspace.scratch.folder())
                with progress_display() as progress:
                    dataset = draft_dataset(
                        paths,
                        Reading(options, scratch, progress),
                        files.name,
                        side_tables,
                        hashed=hashed,
                    )
            else:
                dataset = _stored(workspace, text, files)
            if dataset.id in datasets:
                dataset = replace(dataset, id=text)
            datasets[dataset.id] = dataset
            for note in dataset.manifest.notes:
                say(f"Note on {dataset.title}: {note}")
        yield list(datasets.values())


def check_output(output: Path, inputs: list[str], files: Files) -> None:
    """Refuse before the work, not after it."""
    if output.is_dir():
        raise UserError(f"{output} is a folder. Give -o a file's name.")
    if not output.resolve().parent.is_dir():
        raise UserError(f"{output}: the folder {output.parent} does not exist. Create it first.")
    paths = [*map(Path, inputs), *filter(None, (getattr(files, kind) for kind in SIDE_TABLES))]
    own_files = ["spikes.csv.gz", *(f"{name}.csv" for name in ("spikes", *SIDE_TABLES))]
    paths += [path / name for path in paths for name in own_files]
    if output.exists() and any(path.exists() and path.samefile(output) for path in paths):
        raise UserError(f"{output} is one of the inputs. Give -o another name.")


def check_output_folder(output: Path, names: list[str], inputs: list[str], files: Files) -> None:
    """For a folder that will hold files of these names. It need not exist yet."""
    for place in (output, *output.resolve().parents):
        if place.exists() and not place.is_dir():
            raise UserError(f"{place} is a file. Give -o a folder's name.")
    if output.resolve() in (Path(text).resolve() for text in inputs if Path(text).is_dir()):
        raise UserError(f"{output} is one of the inputs. Give -o another folder.")
    for name in names if output.exists() else ():
        check_output(output / name, inputs, files)


def _grouped(inputs: list[str], together: bool) -> dict[str, list[Path]]:
    """Each dataset's files, under its first argument. A stored dataset has none.

    Each file is a dataset, except that the parts of one recording stay together, and a side
    table goes with the one dataset in its folder.
    """
    groups: dict[str, list[Path]] = {}
    owners: dict[Path, str] = {}
    for text in dict.fromkeys(inputs):
        path = Path(text)
        if not (text and path.exists()):
            groups[text] = []
        else:
            owner = owners.setdefault(Path() if together else with_companions(path)[0], text)
            groups.setdefault(owner, []).append(path)
    for text, paths in list(groups.items()):
        if len(paths) == 1 and side_kind(paths[0]):
            mains = [
                own
                for own in groups.values()
                if own
                and own[0].parent == paths[0].parent
                and own[0].is_file()
                and not side_kind(own[0])
            ]
            if len(mains) == 1:
                mains[0] += groups.pop(text)
    return groups


def _read_options(files: Files) -> ReadOptions:
    columns = assignments(files.column, "--column", "tau=TimeConst")
    if strangers := columns.keys() - ROLE_TITLES.keys():
        raise UserError(
            f"--column: there is no role {listed(strangers)}. Choose from: "
            f"{listed(ROLE_TITLES, 20)}."
        )
    columns |= {
        role: name for role in ("time", "unit") if (name := getattr(files, f"{role}_column"))
    }
    values = {
        name: value for name, value in given(files).items() if name in ReadOptions.model_fields
    }
    try:
        return ReadOptions(**values, columns=columns)
    except ValidationError as error:
        problem = error.errors()[0]
        flag = str(problem["loc"][0]).replace("_", "-")
        raise UserError(f"--{flag} {problem['msg'].removeprefix('Input ')}.") from None


def _stored(workspace: Workspace, name: str, files: Files) -> Dataset:
    dataset = workspace.datasets.find(name)
    if dataset is None:
        raise UserError(
            f"{name}: there is no such file, folder or stored dataset. "
            f"The stored datasets are: {listed(workspace.datasets.ids())}."
        )
    if given(files):
        say(f"Note on {dataset.title}: it is already stored, so options for reading do not apply.")
    return dataset
