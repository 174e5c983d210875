import os
import warnings
from pathlib import Path

import hypothesis
import pytest

import capelin_bayes as cb

hypothesis.settings.register_profile("quick", max_examples=15, derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("quick")

TINY = {"draws": 100, "tune": 150, "chains": 2, "thin": 1, "target_accept": 0.85, "progress": False}
"""Too small to converge: for tests of plumbing."""


def tiny_fit(data, spec, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.ConvergenceWarning)
        return cb.fit(data, spec, **{"seed": 1} | TINY | settings)


@pytest.fixture(scope="session")
def outside():
    if not os.environ.get("CAPELIN_BAYES_DATA"):
        pytest.skip("CAPELIN_BAYES_DATA does not name a folder with the outside data")
    return Path(os.environ["CAPELIN_BAYES_DATA"])


@pytest.fixture(scope="session")
def barents(outside):
    return cb.load_data("barents")


@pytest.fixture(scope="session")
def stock():
    return cb.load_data("simulated")


@pytest.fixture(scope="session")
def hmm(stock):
    return cb.fit(stock, "hmm", seed=1, progress=False)


@pytest.fixture(scope="session")
def pooled(stock):
    return cb.fit(stock, "pooled", seed=1, progress=False)
