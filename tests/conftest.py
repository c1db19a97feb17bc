import gc
import os
from pathlib import Path

# The tests run in two processes, which BLAS threads would only slow down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
if worker := os.environ.get("PYTEST_XDIST_WORKER"):  # or they would race to write numba's cache
    os.environ["NUMBA_CACHE_DIR"] = os.path.abspath(f".pytest_cache/kernels/{worker}")

import pytest
from hypothesis import settings

#: Seconds. A time-out is only there to end a hang, so even a very busy machine must stay far below it.
HANG = 600

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Hydra and numba make many small objects, and each full collection would walk every loaded library."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that compile the same kernels go to one worker."""
    for item in items:
        if item.path.name in ("test_certificate.py", "test_denoise.py", "test_denoise_command.py"):
            item.add_marker(pytest.mark.xdist_group("denoising"))
        elif item.path.is_relative_to(Path(__file__).parent / "oadm"):
            item.add_marker(pytest.mark.xdist_group("solvers"))


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
