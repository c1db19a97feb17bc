import io
import shlex

import pandas as pd
import pytest

import oadm
from oadm.experiments import cli


@pytest.fixture(scope="module")
def client():
    with oadm.distributed.connect(workers=2) as client:
        yield client


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Runs a command on a file of this content. Gives its table, or its message if it fails."""
    monkeypatch.chdir(tmp_path)

    def run(command, content, *arguments, name="data"):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        code = cli.main([command, name, *arguments])
        out, run.err = capsys.readouterr()
        return run.err if code else pd.read_csv(io.StringIO(out or "none"), dtype={"feature": str})

    def advised(command, content, *arguments, name="data"):
        """The command must be refused. Runs it again with the advice, which is kept in `run.advice`."""
        run.refusal = run(command, content, *arguments, name=name)
        run.advice = run.refusal.splitlines()[-1].removeprefix("try adding: ")
        table = run(command, None, *arguments, *shlex.split(run.advice), name=name)
        assert isinstance(table, pd.DataFrame), table
        return table

    run.advised = advised
    return run
