import pytest

from dashboard.cli.main import main


@pytest.fixture
def tauscope(tmp_path, monkeypatch, capsys):
    """Run a command in `tmp_path`. Returns its exit status and all that it said."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        code, said = stop.value.code, "".join(capsys.readouterr())
        return (1, said + code) if isinstance(code, str) else (code or 0, said)

    return run
