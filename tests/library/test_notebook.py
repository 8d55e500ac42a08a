"""The example notebook, in a real kernel."""

import re
import socket

import pytest

from benchmarks.processes import CHECKOUT, eventually
from tests.library.test_other_libraries import package


def is_closed(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0 or None


@pytest.mark.slow
def test_it_runs_finds_the_planted_effect_and_its_server_dies_with_a_killed_kernel(monkeypatch):
    package("ipykernel")
    nbclient, nbformat = package("nbclient"), package("nbformat")
    monkeypatch.setenv("PYTHONPATH", str(CHECKOUT))
    notebook = nbformat.read(CHECKOUT / "examples" / "notebook.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell('answer["contrasts"][0]["ratio"]'))
    nbclient.NotebookClient(notebook, shutdown_kernel="immediate").execute()
    shown = [own.get("data", {}) for cell in notebook.cells for own in cell.get("outputs", [])]
    assert sum("application/vnd.plotly.v1+json" in own for own in shown) == 2
    assert 1.25 < float(shown[-1]["text/plain"]) < 1.75
    link = next(own["text/html"] for own in shown if "in Tauscope</a>" in own.get("text/html", ""))
    assert "simulated mice" in link
    port = int(re.search(r"127\.0\.0\.1:(\d+)", link)[1])
    assert eventually(lambda: is_closed(port), 20)
