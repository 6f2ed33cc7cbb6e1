import gc
import os
import sys
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import bayes_fdfm as bf
from bayes_fdfm.compat import prepare_for_workers

matplotlib.use("Agg")
threadpool_limits(1)
# Building PyTensor graphs makes many objects, and by default all of them are scanned often.
gc.set_threshold(200_000, 20, 100)
settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_configure():
    prepare_for_workers()  # those of pytest-xdist


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data. Without it, the tests that need it are skipped."""
    if "BAYES_FDFM_DATA" not in os.environ:
        pytest.skip("set BAYES_FDFM_DATA to run the tests on real data")
    return Path(os.environ["BAYES_FDFM_DATA"])


@pytest.fixture(scope="session")
def diebold_li(real_data):
    return bf.read_curves(real_data / "diebold_li.csv", start=1985)[:, 1:]


@pytest.fixture(scope="session")
def truth():
    """Two factors, with scattered gaps and one empty curve."""
    data = bf.simulate(80, 10, 2, missing=0.03, random_seed=0)
    data["curves"][30] = float("nan")
    return data


@pytest.fixture(scope="session")
def fit(truth):
    with warnings.catch_warnings(action="error", category=bf.FitWarning):
        return bf.FDFM(2).fit(truth["curves"], 1500, 2, tune=300, random_seed=0, progressbar=False)


@pytest.fixture(scope="session")
def em(truth):
    return bf.FDFM(2).fit_em(truth["curves"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
