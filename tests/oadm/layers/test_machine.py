"""Writing files, and the memory that is left."""

import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from oadm import _storage as storage
from oadm._support import checks, memory
from oadm._support.files import atomic


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_a_replaced_file_keeps_its_mode_and_its_draft_is_private(tmp_path, mode):
    (path := tmp_path / "model").write_text("old")
    path.chmod(mode)
    with atomic(path) as draft:
        draft.write_text("new")
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", mode)


def test_a_fifo_is_written_to_and_stays(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(path.read_text)
        with atomic(path) as draft:
            draft.write_text("rows")
    assert heard.result() == "rows"
    assert path.is_fifo()


@pytest.mark.processes
@pytest.mark.parametrize("mode", ["a", "w"])
def test_standard_output_in_a_file_is_not_cut_short(tmp_path, mode):
    code = "from oadm._support.files import atomic\nprint('b')\n"
    code += "with atomic('/dev/stdout') as draft: draft.write_text('c')\nprint('d')"
    with (tmp_path / "log").open(mode) as log:
        print("a", file=log, flush=True)
        subprocess.run([sys.executable, "-c", code], stdout=log, check=True)
    assert (tmp_path / "log").read_text() == "a\nb\ncd\n"


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/step/memory.max": "max",
                "job/memory.max": "300000000",
                "job/memory.current": "250000000",
                "job/memory.stat": "anon 1\ninactive_file 40000000\nactive_file 10000000",
            },
        ),
        (
            "5:cpu:/\n4:memory:/seen/from/the/host",
            {
                "memory/memory.limit_in_bytes": "300000000",
                "memory/memory.usage_in_bytes": "250000000",
                "memory/memory.stat": "total_inactive_file 50000000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, membership, files):
    for name, content in (files | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available() == 100_000_000
    with pytest.raises(MemoryError, match=r"0\.2 GB of memory; 0\.1 GB is free"):
        checks.memory("this", 25e6)


@pytest.mark.parametrize("granted", [{"MEM_PER_NODE": "100"}, {"MEM_PER_CPU": "25", "CPUS_ON_NODE": "4"}])
def test_slurms_limit_counts(monkeypatch, granted):
    for name, value in granted.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory._granted_by_slurm() == 100 * 2**20
    assert memory.available() < 100 * 2**20


def test_a_long_array_of_zeros_is_stored_as_its_nonzeros(tmp_path):
    array = np.zeros((2, 10**6))
    array[1, 7], array[0, -1] = 2.5, -1
    storage.write(array, tmp_path / "file", "oadm-model")
    assert (tmp_path / "file").stat().st_size < 2000
    assert_array_equal(storage.read(tmp_path / "file", "oadm-model"), array)
