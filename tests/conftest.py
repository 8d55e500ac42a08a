import os
from pathlib import Path

import pytest
from hypothesis import settings

from dashboard.workspace.workspace import Workspace

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def reference():
    """The folder of real recordings; the authors' fits are in `expected` beside it."""
    folder = os.environ.get("TAUSCOPE_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("TAUSCOPE_REFERENCE_DATA does not name the folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """No test touches the user's own workspace."""
    monkeypatch.setenv("TAUSCOPE_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def workspace(home):
    return Workspace(home)
