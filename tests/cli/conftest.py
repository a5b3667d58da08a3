import io
import shlex
import sys

import pytest

from metahunt_cli.main import main


@pytest.fixture
def metahunt(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, typed=""):
        monkeypatch.setattr(sys, "argv", ["metahunt", *shlex.split(line)])
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    return run
