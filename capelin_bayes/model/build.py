"""The PyMC model of a design."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..data.stock import Stock
from . import barrier, centring, process
from .design import Design, Series, Steps, make_design
from .draws import derived
from .inputs import DATA_DIMS, OPEN_DIMS, model_data
from .likelihood import inputs_of, log_density, observe
from .ops import LeastSurvival, MortalityEffect
from .spec import Effect, Spec
from .variants import Variant, variant

_FAMILIES = {
    "normal": pm.Normal,
    "halfnormal": pm.HalfNormal,
    "lognormal": pm.LogNormal,
    "gamma": pm.Gamma,
    "beta": pm.Beta,
}


def build_model(data: Stock, spec: Variant = "hmm") -> pm.Model:
    """A plain PyMC model of a variant, to inspect, extend or sample oneself.

    The observed `counts` are labelled by the year (`step`) and the age from which they were projected.
    """
    return model_of(make_design(data, variant(spec)))


def model_of(design: Design, *, for_sampler: bool = False) -> pm.Model:
    """`for_sampler` gives the same posterior in a faster form.

    That form moves parameters as `centring` and `barrier` say, and lacks the constants of the truncated priors.
    """
    spec = design.spec
    with pm.Model(coords=design.coords | {"step": design.years[design.scored]}) as model:
        data = {name: _data(name, value) for name, value in model_data(design).items()}
        steps = Steps(*(data[f"step_{name}"] for name in Steps._fields))
        series = Series(*(data[f"stock_{name}"] for name in Series._fields))
        theta = {name: _parameter(name, design, data, for_sampler) for name in spec.parameters}
        if for_sampler:
            effects, log_prior = _centred_effects(spec, theta, steps, series)
            theta |= effects
            if barrier.applies(spec):
                theta["spawner_survival"], change = _bounded_survival(spec, theta, steps, series)
                log_prior += change
        else:
            for name, effect in spec.effects.items():
                theta[name] = model.register_rv(_effect_prior(effect, theta), name, dims=("year",))
        states = None
        if spec.has_states:
            dims = ("state", "next_state")
            # Normalised Gamma weights are Dirichlet, and compile faster than PyMC's simplex transform.
            weight = pm.Gamma("transition_weight", data["transition_prior"], 1, dims=dims, shape=design.shape(dims))
            transition = pm.Deterministic("transition", process.transition_matrix(weight), dims=dims)
            states = process.biomass_log_density(spec, theta, series), transition
        rates, log_factor = process.rates(spec, theta, series), process.log_factor(spec, theta, series)
        inputs = inputs_of(rates, log_factor, theta["nu"], states, steps, series)
        if for_sampler:
            # PyMC would give each term its own copy of the kernels.
            pm.Potential("counts_and_effects", log_density(steps.counts, *inputs) + log_prior)
            return model
        observe(steps.counts, inputs)
        for name, (labels, value) in derived(design, theta, series).items():
            pm.Deterministic(name, value, dims=labels)
    return model


def _data(name: str, value: np.ndarray) -> Any:
    dims = DATA_DIMS.get(name, ("",) * value.ndim)
    return pm.Data(
        name, value, shape=tuple(None if d in OPEN_DIMS else n for d, n in zip(dims, value.shape, strict=True))
    )


def _parameter(name: str, design: Design, data: dict[str, Any], for_sampler: bool) -> Any:
    prior, (bounds, dims) = design.spec.priors[name], design.spec.parameters[name]
    size = {"dims": dims or None, "shape": design.shape(dims)}
    numbers = {key: data[f"{name}_prior_{key}"] for key in prior.numbers()}
    low, high = prior.support(bounds)
    if prior.dist == "fixed":
        return pm.Deterministic(name, pt.full(size["shape"], numbers["value"]), dims=size["dims"])
    if prior.dist == "uniform":
        return pm.Uniform(name, low, high, **size)
    if prior.dist == "lognormal":
        numbers["mu"] = pt.log(numbers.pop("median"))
    if (low, high) == prior.scipy().support():
        return _FAMILIES[prior.dist](name, **numbers, **size)
    limits = {"lower": low if np.isfinite(low) else None, "upper": high if np.isfinite(high) else None}
    if for_sampler:
        within = pm.distributions.transforms.Interval(**limits)
        return _FAMILIES[prior.dist](name, **numbers, default_transform=within, **size)
    return pm.Truncated(name, _FAMILIES[prior.dist].dist(**numbers), **limits, **size)


def _effect_prior(effect: Effect, theta: dict[str, Any]) -> Any:
    years = pm.modelcontext(None).dim_lengths["year"]
    if effect.df:
        return pm.StudentT.dist(nu=effect.df, shape=years)
    if effect.rho:
        rho = theta[effect.rho]
        return pm.AR.dist(rho[None], pt.sqrt(1 - rho**2), init_dist=pm.Normal.dist(shape=1), ar_order=1, shape=years)
    return pm.Normal.dist(shape=years)


def _centred_effects(spec: Spec, theta: dict[str, Any], steps: Steps, series: Series) -> tuple[dict[str, Any], Any]:
    """The effects, and what they add to the log density."""
    terms = []
    moved = {name: pm.Flat(name, dims="year") for name in spec.effects}
    effects = dict(moved)
    if "survey_z" in moved:
        width = centring.survey_width(theta["survey_sd"])
        effects["survey_z"] = width * moved["survey_z"]
        terms.append(moved["survey_z"].size * pt.log(width))
    if "mortality_z" in moved:
        arguments = *centring.parameters(spec, theta | effects, series), *centring.data(steps, series)
        effects["mortality_z"], log_width, *_ = MortalityEffect()(*arguments, *centring.FORWARD)
        terms.append(log_width.squeeze())
    for name in moved:
        terms.append(pm.logp(_effect_prior(spec.effects[name], theta), effects[name]).sum())
    return effects, sum(terms)


def _bounded_survival(spec: Spec, theta: dict[str, Any], steps: Steps, series: Series) -> tuple[Any, Any]:
    """Spawner survival, and the change in the log density from moving its prior off the stand-in."""
    stand_in = theta["spawner_survival"]
    bound = LeastSurvival()(*barrier.parameters(spec, theta, series), *barrier.data(steps, series))[0].squeeze()
    survival, log_slope = barrier.survival(stand_in, bound)
    return survival, pm.logp(stand_in, survival) - pm.logp(stand_in, stand_in) + log_slope
