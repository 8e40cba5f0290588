import sys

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


@pytest.fixture(scope="package", autouse=True)
def cached_bytecode(tmp_path_factory):
    """Or each of the many processes that these tests start would compile NumPy and Dask anew."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.dont_write_bytecode:
            patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
            patch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.mktemp("bytecode")))
        yield
