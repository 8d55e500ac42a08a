import pytest

from tests.commands import exit_code


@pytest.fixture
def tauscope(tmp_path, monkeypatch, capsys):
    """Run a command in `tmp_path`. Returns its exit status and all that it said."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code, said = exit_code(*arguments), "".join(capsys.readouterr())
        return (1, said + code) if isinstance(code, str) else (code, said)

    return run
