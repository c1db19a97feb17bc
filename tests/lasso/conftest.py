import io

import pandas as pd
import pytest

from oadm.experiments import cli


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Runs a command on a file of this content. Gives its table, or its message if it fails."""
    monkeypatch.chdir(tmp_path)

    def run(command, content, *arguments):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        code = cli.main([command, "data", *arguments])
        out, run.err = capsys.readouterr()
        return run.err if code else pd.read_csv(io.StringIO(out))

    return run
