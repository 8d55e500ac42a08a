"""Where files are dropped. assets/upload.js sends them."""

from typing import Any

from dash import html
from dash.development.base_component import Component

from dashboard.ui.prefix import public

_FORMATS = (
    "NWB, Phy or Kilosort, SpikeInterface, ALF, other sorters' files, MATLAB, HDF5, CSV, text, "
    "Excel, Parquet or NumPy, with spikes or finished fits; or maps of synaptic input. You see a "
    "preview before anything is stored."
)
_EXAMPLES = {
    "a row per spike": "simulated-spikes.csv",
    "its units": "simulated-units.csv",
    "its trials": "simulated-trials.csv",
    "its epochs": "simulated-epochs.csv",
    "a column per neuron": "simulated-column-per-neuron.csv",
    "a row per neuron": "simulated-row-per-neuron.txt",
    "a file per neuron": "simulated-one-neuron.txt",
    "finished fits": "simulated-fits.csv",
}


def chooser(text: str, input_id: str, **data: str) -> Component:
    """A button that opens one of the file inputs in assets/index.html."""
    attributes: dict[str, Any] = {
        f"data-{key}": value for key, value in {"choose": input_id, **data}.items()
    }
    return html.Button(text, className="small-button", **attributes)


def layout() -> Component:
    examples: list[Any] = []
    for text, name in _EXAMPLES.items():
        examples += [
            " · " if examples else "Simulated examples: ",
            html.A(text, href=public(f"/examples/{name}"), download=name),
        ]
    return html.Section(
        [
            html.H2("Drop files, a folder or a zip here"),
            html.P(_FORMATS, className="hint"),
            chooser("Choose files", "upload-files"),
            chooser("Choose a folder", "upload-folder"),
            html.P(examples, className="hint"),
        ],
        className="dropzone",
    )
