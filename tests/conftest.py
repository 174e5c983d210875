import os
import warnings
from pathlib import Path

import hypothesis
import numpy as np
import pytest
from scipy import stats

import capelin_bayes as cb
from capelin_bayes.model import graphs
from capelin_bayes.model.records import Records
from capelin_bayes.sampling.samples import Samples, described

hypothesis.settings.register_profile("quick", max_examples=15, derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("quick")

TINY = {"draws": 100, "tune": 150, "chains": 2, "thin": 1, "target_accept": 0.85, "progress": False}
"""Too small to converge: for tests of plumbing."""


def tiny_fit(data, spec, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.ConvergenceWarning)
        return cb.fit(data, spec, **{"seed": 1} | TINY | settings)


def assert_recovered(draws, truth, prior, removed=0.75):
    """The truth is in the 99% interval and outside the prior's central half, and the data removed most of the doubt.

    `prior` is a SciPy distribution. With the likelihood switched off, the last check fails.
    """
    low, q05, q95, high = np.quantile(draws, [0.005, 0.05, 0.95, 0.995])
    assert not 0.25 < prior.cdf(truth) < 0.75
    assert low < truth < high
    # On the prior's own normal scale, so that a skewed prior is no easier to beat.
    width = np.ptp(stats.norm.ppf(prior.cdf([q05, q95]))) / (2 * 1.645)
    assert width**2 < 1 - removed


def named(name):
    """A variant that suits the `ragged` stock."""
    return cb.variant(name, ogive={"closed_years": [1973, 1974]}) if name == "fishery" else cb.variant(name)


def samples_of(design, theta):
    """Draws of the free variables, as if one chain had given them."""
    theta = graphs.completed(design.model, theta)
    return Samples(theta, {}, 1.0, **described(design.model, theta))


def records_of(design, theta):
    samples = samples_of(design, theta)
    return Records(samples.theta, samples.dims, design.observed)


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
def ragged(stock):
    """Eight years, with a gap, a zero count and survey CVs."""
    short = stock.between(1972, 1979)
    numbers = short.numbers.where(~((short.numbers.year == 1978) & (short.numbers.age == 4)), 0).drop_sel(year=1975)
    return cb.Stock.from_arrays(numbers, short.weight, short.catch, plus_group=True).with_cv({1972: 0.1, 1973: 0.3})


@pytest.fixture(scope="session")
def hmm(stock):
    return cb.fit(stock, "hmm", seed=1, progress=False)


@pytest.fixture(scope="session")
def rich(stock):
    """It ends in an autumn that allows a fishery."""
    return cb.fit(stock.until(2014), "statespace", seed=1, progress=False)


@pytest.fixture(scope="session")
def pooled(stock):
    return cb.fit(stock, "pooled", seed=1, progress=False)
