import pytest

from rrc_gpu.cli import main
from tests.jobs.support import Result


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in this process, with `tmp_path` as the current folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main(list(map(str, arguments)))
        return Result(status, *capsys.readouterr())

    return run
