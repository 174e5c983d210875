import os
import subprocess
import sys
from itertools import product

import numpy as np
import pymc as pm
import pytest
from conftest import tiny_fit
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import logsumexp

import capelin_bayes as cb
from capelin_bayes.inference import machine_code
from capelin_bayes.inference.density import Density
from capelin_bayes.methods.sequential import negative_log_likelihood
from capelin_bayes.model import barrier, prediction, process
from capelin_bayes.model.design import make_design
from capelin_bayes.model.draws import draw_prior, log_prior

EVERY_TERM = cb.variant(
    "hmm",
    name="every term",
    younger_from=1974,
    terms=dict.fromkeys(
        (
            "mortality_ar1",
            "mortality_by_group",
            "mortality_by_age",
            "ogive_by_age",
            "younger_age",
            "corrected_biomass",
            "survey_cv",
            "survey_skew",
        ),
        True,
    ),
    priors={
        "nu": {"dist": "gamma", "alpha": 2, "beta": 0.2},
        "p2": {"dist": "uniform", "lower": 13, "upper": 15},
        "p1": {"dist": "fixed", "value": 0.6},
    },
)


@pytest.fixture(scope="module")
def ragged(stock):
    """Eight years, with a gap, a zero count and survey CVs."""
    short = stock.between(1972, 1979)
    numbers = short.numbers.where(~((short.numbers.year == 1978) & (short.numbers.age == 4)), 0).drop_sel(year=1975)
    return cb.Stock.from_arrays(numbers, short.weight, short.catch, plus_group=True).with_cv({1972: 0.1, 1973: 0.3})


def named(name):
    return cb.variant(name, ogive={"closed_years": [1973, 1974]}) if name == "fishery" else cb.variant(name)


@pytest.mark.parametrize(
    ("age", "last", "parameters", "value"),
    [
        (2, 2010, (0.3, 14, 0.02, 10), 222.569643658),
        (2, 2010, (3.5, 13.9, 0.05, 3), 155.003156580),
        (3, 1980, (0.3, 14, 0.02, 10), 37.400880619),
        (2, 2010, (0.1211370, 15.511044, 0.0663373, 2.337997), 148.5776565),
    ],
)
def test_likelihood_matches_tmb(barents, age, last, parameters, value):
    data = barents.between(1972, last)
    assert negative_log_likelihood(data, *parameters, ages=[age]) == pytest.approx(value, abs=1e-6)
    fixed = {name: {"dist": "fixed", "value": x} for name, x in zip(("p1", "p2", "p3", "nu"), parameters, strict=True)}
    assert -cb.build_model(data, cb.variant("pooled", ages=[age], priors=fixed)).logp().eval() == pytest.approx(
        value, abs=1e-6
    )


def test_hidden_states_gaps_and_zeros_match_brute_force(ragged):
    design = make_design(ragged, cb.variant("hmm"))
    theta = draw_prior(design, 1, np.random.default_rng(3))
    rate, emission = (
        prediction.rates(design.spec, theta, design.series),
        prediction.biomass_log_density(design, theta)[0],
    )
    error, p3 = (theta["survey_sd"] * theta["survey_z"])[0], ragged.biomass.copy(data=rate.p3[0, :, 0, 0])
    assert not emission[3].any()
    for k in range(3):
        mean = cb.project(
            ragged, rate.p1[0, 0, k, 0], rate.p2[0, 0, k, 0], p3, spawner_survival=theta["spawner_survival"][0]
        )
        for t, (a, age) in product((0, 1, 4, 5, 6), enumerate((2, 3))):
            nu, count = theta["nu"][0, a], float(ragged.counts[t + 1].sel(age=age + 1))
            law = stats.gamma(nu, scale=float(mean[t].sel(age=age)) * np.exp(error[t + 1] - error[t]) / nu)
            emission[t, k] += law.logpdf(count) if count else law.logcdf(0.0005)
    paths = np.array(list(product(range(3), repeat=8)))
    joint = emission[np.arange(8), paths].sum(1) + np.log(theta["transition"][0, paths[:, :-1], paths[:, 1:]]).sum(1)
    assert prediction.smoothing(design, theta).log_likelihood[0] == pytest.approx(logsumexp(joint) - np.log(3))


@pytest.mark.parametrize("spec", [*map(named, cb.variant_names()), EVERY_TERM], ids=lambda spec: spec.name)
def test_sampler_moves_on_the_stated_posterior(ragged, spec):
    assert_stated_posterior(make_design(ragged, spec))


@pytest.mark.parametrize("skew", [-1.0, 0.0, 0.4])
def test_skew_is_the_sinh_arcsinh_transform_and_can_be_undone(skew):
    spec, theta = cb.variant("hmm", terms={"survey_skew": True}), {"survey_skew": np.array(skew)}
    z = np.linspace(-8, 8, 33)
    value = process.skewed(spec, theta, z)
    np.testing.assert_allclose(value, np.sinh(np.arcsinh(z) + skew) - np.sinh(skew), atol=1e-12)
    back, slope = process.unskewed(spec, theta, value)
    np.testing.assert_allclose(back, z, atol=1e-12)
    np.testing.assert_allclose(slope, 1e-6 / (process.skewed(spec, theta, z + 1e-6) - value), rtol=1e-4)


def test_barrier_is_where_the_cohort_is_fished_out(ragged):
    spec = cb.variant("hierarchical")
    catch = ragged.catch.copy()
    catch.loc[{"year": 1976, "age": 3}] = 0
    catch.loc[{"year": 1976, "age": 3, "month": 10}] = 0.5 * ragged.numbers.sel(year=1976, age=3).sum()
    design = make_design(cb.Stock.from_arrays(ragged.numbers, ragged.weight, catch, plus_group=True), spec)
    density, steps = Density(design), design.observed
    theta = density.draws(density.start(0)[None])
    rates = [x[0] for x in prediction.rates(spec, theta, design.series)[:3]]
    bound = barrier.least_survival(*rates, *barrier.data(steps, design.series))[0]
    assert 0 < bound[0] < min(0.5, theta["spawner_survival"][0])

    def over_floor(survival):
        mean = prediction.projected(spec, theta | {"spawner_survival": survival}, steps, design.series)
        return mean[0, list(design.years[design.scored]).index(1976), 0, 1] / steps.floor.max()

    assert over_floor(bound - 1e-3) < 2 < 100 < over_floor(bound + 1e-2)
    assert_stated_posterior(design)


def assert_stated_posterior(design):
    """The density is the priors, the likelihood and a numerical Jacobian, up to a constant; and so is its gradient."""
    spec, density = design.spec, Density(design)

    def flat(point):
        theta = density.draws(point[None])
        return np.concatenate([theta[name].ravel() for name in density.shapes])

    def stated(point):
        theta = density.draws(point[None])
        total = sum(x.sum() for name, x in log_prior(spec, theta).items() if name != "transition")
        if spec.has_states:
            total += stats.gamma.logpdf(theta["transition_weight"], 1 + 2 * np.eye(3)).sum()
        for name, effect in spec.effects.items():
            rho, lag = theta[effect.rho][0] if effect.rho else 0.0, np.abs(np.arange(8)[:, None] - np.arange(8))
            total += (
                stats.t.logpdf(theta[name], 4).sum()
                if effect.df
                else stats.multivariate_normal.logpdf(theta[name][0], cov=rho**lag)
            )
        return (
            total
            + prediction.smoothing(design, theta).log_likelihood[0]
            + np.linalg.slogdet(approx_fprime(point, flat, 1e-7))[1]
        )

    points = [density.start(seed) for seed in range(3)]
    assert np.ptp([density(point)[0] - stated(point) for point in points]) < 1e-4
    steps = 1e-5 * np.eye(density.size)
    numeric = [(density(points[0] + h)[0] - density(points[0] - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(density(points[0])[1], numeric, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", cb.variant_names())
def test_pymc_draws_from_prior_and_posterior(ragged, name):
    fit = tiny_fit(ragged, named(name))
    with fit.model:
        prior = pm.sample_prior_predictive(20, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"})
        again = pm.sample_posterior_predictive(
            fit.idata, random_seed=1, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    assert prior["prior_predictive"]["counts"].shape == (1, 20, 5, 2)
    ours, theirs = (
        tree["posterior_predictive"]["counts"].sel(step=1972, age=2).values.ravel() for tree in (fit.idata, again)
    )
    assert stats.ks_2samp(ours, theirs).pvalue > 0.001
    assert fit.maturing_biomass()["median"].isna().tolist() == [year == 1975 for year in range(1972, 1980)]
    assert fit.ogive()["median"].between(0, 1).all()


def test_plain_model_can_be_sampled_by_pymc(stock, pooled):
    with cb.build_model(stock, "pooled") as model:
        pm.Deterministic("yearly_survival", pm.math.exp(-12 * model["p3"]))
        idata = pm.sample(500, tune=500, chains=2, nuts_sampler="nutpie", random_seed=1, progressbar=False)
    ours = np.exp(-12 * pooled.theta["p3"])
    assert float(idata["posterior"]["yearly_survival"].mean()) == pytest.approx(ours.mean(), abs=0.25 * ours.std())


@pytest.mark.parametrize("name", cb.variant_names())
def test_every_dimension_is_one_of_the_models(ragged, name):
    model = cb.build_model(ragged, named(name))
    assert {dim for dims in model.named_vars_to_dims.values() for dim in dims} <= set(model.coords)


@pytest.mark.parametrize("name", cb.variant_names())
def test_model_can_be_copied_and_intervened_on(ragged, name):
    model = cb.build_model(ragged, named(name))
    assert set(model.copy().named_vars) == set(model.named_vars)
    assert "nu" not in [rv.name for rv in pm.do(model, {"nu": np.array([5.0, 5.0])}).free_RVs]
    assert "nu" in [rv.name for rv in pm.observe(model, {"nu": np.array([5.0, 5.0])}).observed_RVs]


def test_other_data_and_prior_values_need_no_compile(pooled, monkeypatch):
    monkeypatch.setattr(machine_code, "_compile", None)
    monkeypatch.setattr(machine_code, "_read", None)
    spec = cb.variant("pooled", priors={"p3": {"dist": "lognormal", "median": 0.01, "sigma": 0.01}})
    assert tiny_fit(cb.simulate(2, years=20), spec).theta["p3"].mean() == pytest.approx(0.01, rel=0.02)


def test_kept_code_gives_the_same_bits_and_is_replaced_if_damaged(tmp_path):
    script = (
        "import sys, capelin_bayes as cb\n"
        "from capelin_bayes.inference.density import Density\n"
        "from capelin_bayes.model.design import make_design\n"
        "density = Density(make_design(cb.simulate(years=8), cb.variant('pooled')))\n"
        "results = [density(density.start(i)) for i in range(50)]\n"
        "print(hash(tuple((value, *gradient) for value, gradient in results)), 'pymc' in sys.modules)"
    )

    def run():
        environment = os.environ | {"CAPELIN_BAYES_CACHE": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()

    value, _ = run()
    assert run() == [value, "False"]
    (path,) = (tmp_path / "compiled").iterdir()
    path.write_bytes(path.read_bytes()[:-100])
    assert run() == [value, "True"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "hmm"\n[terms]\nsurvey_eror = false', "did you mean 'survey_error'"),
        ('extends = "hmm"\n[states]\ncount = 6', "states.count"),
        ('[priors]\np2 = { dist = "normal", mu = 40, sigma = 1 }', "outside the bounds"),
        ('[priors]\nsurvey_sd = { dist = "halfnormal", sigma = 1 }', "no such parameter"),
        ("[terms]\nmortality_ar1 = true", "needs terms.mortality_by_year"),
        ("", "is empty"),
        ("format = 2", "Upgrade"),
        ("ages = [2", "not valid TOML"),
    ],
)
def test_bad_specification_names_its_file_and_fault(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(cb.SpecError, match=f"mine.toml.*{message}"):
        cb.variant(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_specification_survives_its_file(tmp_path, encoding):
    (path := tmp_path / "mine.toml").write_text(EVERY_TERM.to_toml(), encoding=encoding, newline="\r\n")
    assert cb.variant(path) == EVERY_TERM
