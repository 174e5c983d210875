from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import TINY, tiny_fit
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import capelin_bayes as cb
from capelin_bayes.advice.quota import Projections, quota
from capelin_bayes.dynamics.winter import Winter, through_winter


@pytest.fixture(scope="module")
def rich(stock):
    return cb.fit(stock.until(2014), "statespace", seed=1, progress=False)


def test_quota_has_a_closed_form_without_uncertainty():
    rule, drawn = cb.Rule(), Projections(np.full(10, 1000.0), Winter(0.1, 0.1))
    expected = (1000 * np.exp(-0.6) - 200) / (0.3 * np.exp(-0.15) + 0.7 * np.exp(-0.05))
    assert quota(drawn.affordable(rule), rule) == pytest.approx(expected, abs=1e-3)


def test_predation_follows_its_differential_equation():
    exact = solve_ivp(lambda _, b: -100 * b / (300 + b), (0, 3), [800.0], rtol=1e-9).y[0, -1]
    assert through_winter(800.0, Winter(0.0, 0.0, 100.0, 300.0))[-1] == pytest.approx(exact, rel=0.01)


@given(st.floats(10, 900), st.floats(0, 300), st.floats(1, 3))
def test_quota_never_rises_with_the_limit_or_predation(limit, appetite, factor):
    rng = np.random.default_rng(0)
    biomass, luck = rng.lognormal(7.3, 0.3, 500), rng.lognormal(0, 0.5, 500)

    def tac(limit, appetite):
        return quota(
            Projections(biomass, Winter(0.05, 0.0, appetite * luck, 200.0)).affordable(cb.Rule(limit)), cb.Rule(limit)
        )

    assert max(tac(limit * factor, appetite), tac(limit, appetite * factor)) <= tac(limit, appetite)


def test_quota_meets_its_risk_on_fresh_draws(rich):
    advice = cb.advise(rich)
    assert advice.tac > 0
    assert cb.advise(rich, seed=2).risk(advice.tac) == pytest.approx(0.05, abs=0.005)
    assert advice.risk(advice.tac) <= 0.05 < advice.risk(advice.tac + 1)
    costs = advice.uncertainty_costs()["cost_tonnes"]
    assert costs["state"] == costs["none"] == 0 < costs["survey"] < costs["mortality"] < costs["all"]
    assert advice.ssb_no_fishing == pytest.approx(
        rich.maturing_biomass()["median"].iloc[-1] * cb.WinterSurvival().median, rel=0.03
    )
    for text in (
        repr(advice),
        *(table.attrs["note"] for table in advice.tables().values()),
        cb.plots.fan(advice).get_supxlabel(),
    ):
        assert all(
            words in " ".join(text.split()) for words in ("stated distribution", "not official advice", "simulated")
        )


def test_advice_says_when_it_rests_on_the_last_survey(rich):
    advice, trusting = cb.advise(rich), cb.advise(rich, typical_survey_error=True)
    assert advice.tac_typical_error == trusting.tac != advice.tac
    assert trusting.tac_typical_error is None
    for tac, other, said in ((0, 80, True), (80, 0, True), (100, 140, True), (100, 110, False), (0, 0, False)):
        assert (f"would give {other} kt" in replace(advice, tac=tac, tac_typical_error=other).verdict) == said


def test_stated_survival_has_its_interval():
    winter = cb.WinterSurvival(0.2, 0.5).draw(200_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.quantile(through_winter(1.0, winter)[-1], [0.05, 0.95]), [0.2, 0.5], atol=0.003)


def test_unconverged_fit_gives_no_advice_unless_insisted(stock):
    fit = tiny_fit(stock, "pooled")
    with pytest.raises(cb.CapelinError, match="allow_unconverged"):
        cb.advise(fit)
    assert "not converged" in cb.advise(fit, allow_unconverged=True).verdict


def test_predation_model_recovers_a_truth(rich):
    rng, years, ages = np.random.default_rng(0), np.arange(1975, 2016), [3, 4]
    swing = rng.lognormal(0, 0.3, years.size)
    swing /= swing[:-1].mean()
    january = rich.maturing_biomass()["median"] * np.exp(
        -3 * rich.idata["posterior"]["p3_year"].median(["chain", "draw"]).values
    )
    start = january.loc[years - 1].to_numpy()
    eaten = (start - through_winter(start, Winter(0.0, 0.0, 150 * swing, 400.0))[-1]) * rng.lognormal(
        0, 0.1, years.size
    )
    ones = xr.DataArray(np.ones((years.size, 2)), {"year": years, "age": ages})
    cod = xr.Dataset({"numbers": ones * swing[:, None], "weight": ones, "mature": 0 * ones, "svalbard": 0 * ones})
    cod["consumption"] = ones * (eaten / (2000 * swing))[:, None]
    model = cb.fit_predation(rich, cod, unit_sd=0.05)
    for name, truth in (("appetite", 150), ("half_saturation", 400)):
        assert np.quantile(model.draws(name), 0.005) < truth < np.quantile(model.draws(name), 0.995)
    advice = cb.advise(rich, cod=model)
    assert "cod predation model" in advice.note
    assert cb.advise(rich, cod=replace(model, ability=2 * model.ability)).tac < advice.tac
    assert "no cod data for 2015" in cb.advise(rich, cod=cod.sel(year=slice(2000))).note
    assert cb.plots.predation(model).axes

    # The coming winter's table may have more ages than the past ones, but no hole.
    older = cod.sel(year=[2015], age=ages[-1:]).assign_coords(age=[ages[-1] + 1])
    longer = cb.fit_predation(rich, xr.merge([cod, older], join="outer", compat="no_conflicts"), draws=10, tune=10)
    assert longer.ability[2015] == pytest.approx(1.5 * model.ability[2015])
    with pytest.raises(cb.DataError, match=f"2015 lack age {ages[0]}"):
        cb.advise(rich, cod=cod.where((cod.year != 2015) | (cod.age != ages[0])))


def test_history_uses_only_the_past(stock):
    first, second = (
        cb.advice_history(each, ["cutoff", "pooled"], [1986], **TINY) for each in (stock, stock.until(1986))
    )
    pd.testing.assert_frame_equal(first.table, second.table)
    assert first.summary()["cause"].item() in ("ogive", "survey correction", "uncertainty")
    assert len(cb.plots.advice_history(first).axes) == 4


@pytest.mark.parametrize("autumn", [2015, 2016, 2019])
def test_real_collapses_give_no_catch(barents, autumn):
    fit = cb.fit(barents.until(autumn), "hmm", seed=1, progress=False)
    assert cb.advise(fit).tac == cb.advise(fit, typical_survey_error=True).tac == 0


@pytest.fixture(scope="module")
def autumn_2017(barents):
    return cb.fit(barents.until(2017), "hmm", seed=1, progress=False)


@pytest.mark.xfail(strict=True, reason="in 2017 the model cannot tell an undercount in 2016 from an overcount in 2017")
def test_2017_gives_a_fishery_as_it_did(autumn_2017):
    assert cb.advise(autumn_2017).tac > 0


def test_2017_gives_a_fishery_if_its_survey_is_trusted(autumn_2017):
    trusting = cb.advise(autumn_2017, typical_survey_error=True)
    assert trusting.tac > 0
    assert f"would give {trusting.tac:.0f} kt" in cb.advise(autumn_2017).verdict
