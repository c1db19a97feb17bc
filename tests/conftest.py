import os

# The tests run in two processes, which BLAS threads would only slow down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
if worker := os.environ.get("PYTEST_XDIST_WORKER"):  # or they would race to write numba's cache
    os.environ["NUMBA_CACHE_DIR"] = os.path.abspath(f".pytest_cache/kernels/{worker}")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
