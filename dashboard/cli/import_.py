"""`tauscope import`."""

from pathlib import Path

from dashboard.cli.option_groups import Files, Inputs, MapFiles
from dashboard.errors import UserError
from dashboard.phrases import counted


def import_(inputs: Inputs, files: Files, map_files: MapFiles) -> None:
    """Add files to the workspace, where the dashboard finds them. Prints each dataset's name."""
    from dashboard.cli.inputs import opened_datasets
    from dashboard.cli.terminal import say
    from dashboard.workspace.workspace import Workspace

    for text in inputs:
        if not (text and Path(text).exists()):
            raise UserError(f"{text}: there is no such file or folder. Check its name.")
    workspace = Workspace()
    with opened_datasets(workspace, inputs, files, map_files) as drafts:
        for draft in drafts:
            dataset = workspace.datasets.add(draft)
            what = "the maps" if dataset.has_maps else counted(len(dataset.neurons), "neuron")
            say(f"Stored {what} as:")
            print(dataset.id)
