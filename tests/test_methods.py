"""Each method against a closed form or a simulated truth."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit, ndtr

import capelin_bayes as cb
from capelin_bayes.errors import RangeWarning
from capelin_bayes.methods import catch_rates, clusters, conversions, criteria, gonads, moment_fit, pairs, protomoments

COD = protomoments.Model(120, 0.12, 0.2, 35, 70)


def assert_recovered(posterior, **truths):
    assert posterior.diagnostics().ok
    for name, truth in truths.items():
        low, high = np.quantile(posterior.draws(name), [0.005, 0.995], axis=0)
        assert np.all((low < truth) & (truth < high)), name


def pairs_along(path, rng):
    values = np.array([[0.9, 12.6], [0.2, 12.8], [0.2, 14.5]])[path]
    return pd.DataFrame({"p1": values[:, 0] * rng.lognormal(0, 0.15, len(path)), "p2": rng.normal(values[:, 1], 0.25)})


def test_markov_test_finds_a_longer_memory():
    table = clusters.cluster(pairs_along(np.tile([0, 0, 1, 1, 2, 2], 10), np.random.default_rng(0))).markov_test(300)
    assert table.loc["order 1 against 2", "p_value"] < 0.01


def test_hidden_states_of_pairs():
    path = np.repeat([0, 1, 2, 1, 0, 2], 8)
    table = pairs_along(path, np.random.default_rng(0))
    found = pairs.fit_pairs(table)
    assert_recovered(found, p2=np.array([12.6, 12.8, 14.5]))
    # States this distinct are as good as known, so the answer is each one's mean.
    np.testing.assert_allclose(
        np.median(found.draws("p1"), axis=0), np.exp(np.log(table["p1"]).groupby(path).mean()), rtol=0.01
    )
    assert found.state_probabilities().to_numpy().argmax(axis=1).tolist() == path.tolist()


def cohort_rates(share, rng, noise):
    alive = np.cumprod(np.exp(-0.3) * (share * np.exp(-np.array([1.39, 1.69, 2.23, 2.23])) + 1 - share), axis=1)
    ones = np.ones((len(share), 1))
    rates = rng.lognormal(4, 1, (len(share), 1)) * np.hstack([ones, alive]) * np.hstack([share, ones])
    return pd.DataFrame(rates * rng.lognormal(0, noise, rates.shape), columns=range(2, 7))


def test_catch_rates_give_back_the_maturation():
    rng, mean = np.random.default_rng(0), np.array([-1.3, 0.5, 1.2, 2.0])
    share = expit(mean + rng.normal(0, 0.3, (15, 4)))
    np.testing.assert_allclose(catch_rates.maturation(cohort_rates(share, rng, 0)), share)
    assert catch_rates.spawning_mortality(-np.log(catch_rates.survival(0.6, 0.3, 1.7)), 0.6) == pytest.approx(1.7)
    assert_recovered(catch_rates.fit_catch_rates(cohort_rates(share, rng, 0.3)), mean_logit=mean, error_sd=0.3)


def test_gonad_proportions_weigh_stations():
    fish = pd.DataFrame({"station": [1, 1, 1, 2], "length": [15, 15, 12, 12], "age": 2, "stage": [3, 1, np.nan, 1]})
    row = gonads.proportions(fish).iloc[0]
    assert [row["length"], row["gonads"]] == pytest.approx([0.5, 0.75 * 0.5])
    assert "1 mature fish" in gonads.overlap(fish)["reason"].item()
    with pytest.raises(cb.DataError, match="Map every stage"):
        gonads.proportions(fish.assign(stage=61))


def test_bootstrap_covers_despite_clustering():
    rng, station = np.random.default_rng(0), np.repeat(np.arange(25), 20)
    years = [
        pd.DataFrame(
            {"year": y, "station": station, "length": 14 + rng.normal(size=25)[station] + rng.normal(size=500)}
        )
        for y in range(100)
    ]
    table = gonads.proportions(pd.concat(years, ignore_index=True).assign(age=2, stage=1), replicates=300)
    assert 0.88 <= ((table["length_low"] < 0.5) & (table["length_high"] > 0.5)).mean() < 1
    assert table["differs"].all()


def test_overlap_of_two_normals():
    mature = np.arange(20_000) % 2
    fish = pd.DataFrame({"length": np.random.default_rng(0).normal(12 + 2 * mature), "stage": 1 + 2 * mature})
    assert gonads.overlap(fish, age=None, replicates=20)["overlap"].item() == pytest.approx(2 * ndtr(-1), abs=0.015)


def test_ogive_from_fish_with_stations_and_years():
    rng = np.random.default_rng(0)
    station, year, length = rng.integers(20, size=3000), rng.integers(6, size=3000), rng.normal(14, 1.5, 3000).round()
    middle = 13.8 + rng.normal(0, 0.4, 20)[station] + rng.normal(0, 0.3, 6)[year]
    found = cb.fit_ogive(length, rng.random(3000) < expit(2.4 * (length - middle)), station, year)
    assert_recovered(found, p1=0.6, p2=13.8, station_sd=0.4, year_sd=0.3)


@pytest.mark.parametrize(
    ("length", "mature"), [([10, 12], [1, 1]), ([10, 12], [0, 3]), ([10, 12, 14], [0, 1]), ([10, 12], ["a", "b"])]
)
def test_ogive_refuses_unusable_fish(length, mature):
    with pytest.raises(cb.DataError):
        cb.fit_ogive(length, mature)


def test_gap_between_criteria(stock):
    rng, biomass = np.random.default_rng(0), stock.biomass.to_series().iloc[:25]
    logit = rng.normal(0, 0.8, 25)
    gap = 1.2 - 0.4 * (np.log2(biomass) - np.log2(biomass).mean()) + rng.normal(0, 0.3, 25)
    counts = {
        "measured": 500,
        "staged": 400,
        "mature_by_length": rng.binomial(500, expit(logit)),
        "mature_by_gonads": rng.binomial(400, expit(logit - gap)),
    }
    found = criteria.fit_gap(stock, pd.DataFrame(counts, biomass.index))
    assert_recovered(found, mean_gap=1.2, slope=-0.4, gap_sd=0.3)
    bounds = criteria.biomass_bounds(stock, found)
    truth = bounds["length"] * expit(logit - gap) / expit(logit)
    assert truth.between(bounds["gonads_q05"], bounds["gonads_q95"]).mean() >= 0.76


def test_moments_grow_as_the_fish_do():
    length, fish = np.array([30.0, 55, 90]), np.array([5.0, 2, 1])
    grown = protomoments.moments(fish, 120 - (120 - length) * np.exp(-0.12), 70)
    np.testing.assert_allclose(
        protomoments.growth_matrix(120, 0.12, 70) @ protomoments.moments(fish, length, 70), grown
    )


@pytest.mark.parametrize(
    "recruitment",
    [partial(protomoments.ricker, slope=5, peak=100), partial(protomoments.beverton_holt, most=50, half=20)],
)
def test_steady_state_is_where_a_long_run_ends(recruitment):
    harvest, state = 0.2 * 1.3 ** (np.arange(5) / 3 - 1), protomoments.moments(np.ones(1), np.array([50.0]), 70)
    for _ in range(600):
        catch = np.exp(-0.1) * harvest * state
        state = COD.update(state, catch, recruitment(state[3]))
    np.testing.assert_allclose(COD.steady_state(harvest, recruitment), state, rtol=1e-6)
    assert COD.yield_surface(recruitment, [0.2], [1.3])["yield"].item() == pytest.approx(catch[3])


def test_conversions_approach_the_sums_over_length():
    length = np.arange(20, 121, 2.0)
    fish = np.exp(-length / 25)
    state = protomoments.moments(fish, length, 70)
    for curve in (conversions.logistic(50, 0.1), conversions.gill_net(60, 15)):
        convert = conversions.approximate(curve, length, 70, np.exp(-length / 30))
        np.testing.assert_allclose(convert(state), protomoments.moments(fish * curve(length), length, 70), rtol=0.06)
    with pytest.warns(RangeWarning):
        convert(protomoments.moments(fish, length / 5, 70))
    whole, _ = conversions.size_mortality(lambda x: 0.3 - x / 1000, length, 70)
    np.testing.assert_allclose(
        whole @ state, protomoments.moments(fish * np.exp(length / 1000 - 0.3), length, 70), rtol=1e-3
    )
    rate = conversions.size_preference(length / 3, length)
    eaten = protomoments.moments(fish * (rate @ (fish * (length / 70) ** 3)), length / 3, 70)
    forms = conversions.predation(rate, length / 3, length, 70, np.exp(-length / 30), np.exp(-length / 30))
    np.testing.assert_allclose(protomoments.moments(fish, length / 3, 70) @ forms @ state, eaten, rtol=0.06)


def test_moment_fit_recovers_a_stock_simulated_by_length():
    rng, length = np.random.default_rng(0), np.arange(5.125, 21, 0.25)
    growth = np.maximum(1 - np.abs((19 - (19 - length[:, None]) * np.exp(-0.5)) - length) / 0.25, 0)
    old, years = np.exp(-0.5 * (length - 15) ** 2), []
    for _ in range(30):
        young = rng.lognormal(2.5, 0.5) * np.exp(-0.5 * ((length - rng.normal(12.5, 0.9)) / 1.3) ** 2)
        years.append(np.array([young, old]) * rng.lognormal(0, 0.1) * rng.lognormal(0, 0.05, (2, length.size)))
        old = ((young + old) * expit(1.6 * (14 - length)) * np.exp(-0.6 * rng.lognormal(0, 0.3))) @ growth
    numbers = xr.DataArray(years, {"year": np.arange(2000, 2030), "age": [2, 3], "length": length})
    found = moment_fit.fit_moments(
        cb.Stock.from_arrays(numbers, 0.004 * numbers.length**3 * xr.ones_like(numbers.year), simulated=True),
        draws=2000,
    )
    assert_recovered(found, p1=0.4, p2=14, p3=0.05, l_infinity=19, k=0.5)


def test_ogive_from_many_fish_says_that_it_groups_lengths():
    rng = np.random.default_rng(0)
    length = rng.normal(14, 1.5, 20_000)
    found = cb.fit_ogive(length, rng.random(length.size) < expit(2.4 * (length - 13.8)))
    assert_recovered(found, p1=0.6, p2=13.8)
    assert "grouped to 0.003 cm" in found.verdict
