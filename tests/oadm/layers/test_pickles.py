"""What a release pickled opens whole, and goes on as it would have."""

import io
import json
import pickle
import subprocess
import sys
import zipfile

import joblib
import pytest
from numpy.testing import assert_allclose

import oadm
from tests.stored import STORED, pickles

ARCHIVES = sorted(STORED.glob("pickles-*.zip"))


@pytest.mark.slow
@pytest.mark.parametrize("tool", ["pickle", "joblib"])
@pytest.mark.parametrize("path", ARCHIVES, ids=lambda path: path.stem)
def test_released_pickles_open_and_go_on(path, tool):
    with zipfile.ZipFile(path) as archive:
        expected, content = json.loads(archive.read("expected.json")), archive.read(f"all.{tool}")
    if tool == "pickle":
        things = {name: pickle.loads(one) for name, one in pickle.loads(content).items()}
    else:
        things = joblib.load(io.BytesIO(content))
    assert things.keys() == expected.keys()
    for name, thing in things.items():
        assert_allclose(pickles.gone_on(thing), expected[name], rtol=1e-6, atol=1e-7, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("path", ARCHIVES[1:], ids=lambda path: path.stem)
def test_released_models_open_and_go_on(path, tmp_path):
    with zipfile.ZipFile(path) as archive:
        expected = json.loads(archive.read("expected.json"))
        archive.extractall(tmp_path)
    models = sorted(tmp_path.glob("*.oadm"))
    assert len(models) > 50
    for model in models:
        found = pickles.gone_on(oadm.load(model))
        assert_allclose(found, expected[model.stem], rtol=1e-6, atol=1e-7, err_msg=model.stem)


@pytest.mark.processes
def test_an_old_pickle_opens_before_oadm_is_imported():
    with zipfile.ZipFile(ARCHIVES[0]) as archive:
        one = pickle.loads(archive.read("all.pickle"))["consensus"]
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).syncs)"
    assert int(subprocess.check_output([sys.executable, "-c", code], input=one)) == 3
