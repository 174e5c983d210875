"""The PyMC model of a design."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..data.stock import Stock
from . import process
from .design import Design, Series, Steps, make_design
from .draws import derived, transition_concentration
from .likelihood import observe_counts, observe_counts_and_biomass
from .priors import Bounds, Family
from .spec import Effect
from .variants import Variant, variant

_FAMILIES = {
    "normal": lambda v: (pm.Normal, {"mu": v[0], "sigma": v[1]}),
    "halfnormal": lambda v: (pm.HalfNormal, {"sigma": v[0]}),
    "lognormal": lambda v: (pm.LogNormal, {"mu": pt.log(v[0]), "sigma": v[1]}),
    "gamma": lambda v: (pm.Gamma, {"alpha": v[0], "beta": v[1]}),
    "beta": lambda v: (pm.Beta, {"alpha": v[0], "beta": v[1]}),
    "uniform": lambda v: (pm.Uniform, {"lower": v[0], "upper": v[1]}),
}


def build_model(data: Stock, spec: Variant = "hmm") -> pm.Model:
    """A plain PyMC model of a variant, to inspect, extend or sample oneself.

    The observed `counts` are labelled by the year (`step`) and the age from which they were projected.
    """
    return model_of(make_design(data, variant(spec)))


def model_data(design: Design) -> dict[str, np.ndarray]:
    """The values of the model's `pm.Data`. Another design of the same structure needs no new compile."""
    spec = design.spec
    data = {f"step_{name}": field for name, field in design.observed._asdict().items()}
    data |= {f"stock_{name}": np.asarray(field) for name, field in design.series._asdict().items()}
    data |= {f"{name}_prior": prior.values() for name, prior in spec.priors.items()}
    if spec.has_states:
        data["transition_prior"] = transition_concentration(spec)
    return data


def structure(design: Design) -> str:
    """What the compiled graph depends on: equal for designs that differ only in `model_data`."""
    spec = design.spec
    priors = {name: (p.dist, needs_cut(p, spec.parameters[name].bounds)) for name, p in spec.priors.items()}
    sizes = {dim: len(labels) for dim, labels in design.coords.items()}
    return repr((spec.ogive.driver, spec.floor, spec.terms, spec.parameters, spec.effects, priors, sizes))


def model_of(design: Design) -> pm.Model:
    spec = design.spec
    with pm.Model(coords=design.coords | {"step": design.years[design.scored]}) as model:
        data = {name: _data(name, value) for name, value in model_data(design).items()}
        steps = Steps(*(data[f"step_{name}"] for name in Steps._fields))
        series = Series(*(data[f"stock_{name}"] for name in Series._fields))
        theta = {
            name: _parameter(name, spec.priors[name], data[f"{name}_prior"], bounds, dims, design.shape(dims))
            for name, (bounds, dims) in spec.parameters.items()
        }
        theta |= {name: _effect(name, effect, theta, design.years.size) for name, effect in spec.effects.items()}

        z = process.effects_at(spec, theta, steps.index, design.years.size - 1)
        mean = process.expected_counts(spec, theta, z, steps, series)
        if spec.has_states:
            dims = ("state", "next_state")
            transition = pm.Dirichlet("transition", data["transition_prior"], dims=dims, shape=design.shape(dims))
            density = process.biomass_log_density(theta, series)
            observe_counts_and_biomass(steps.counts, steps.limit, mean, theta["nu"], steps.index, density, transition)
        else:
            observe_counts(steps.counts, steps.limit, mean, theta["nu"])
        for name, (dims, value) in derived(design, theta).items():
            pm.Deterministic(name, value, dims=dims)
    return model


def needs_cut(prior: Family, bounds: Bounds) -> bool:
    if prior.dist == "fixed":
        return False
    low, high = prior.scipy().support()
    return bool(low < bounds[0] or high > bounds[1])


def _data(name: str, value: np.ndarray) -> Any:
    # The number of steps stays open, so that leaving a year out needs no new compile.
    shape = (None, *value.shape[1:]) if name.startswith("step_") else value.shape
    return pm.Data(name, value, shape=shape)


def _parameter(name: str, prior: Family, values: Any, bounds: Bounds, dims: tuple, shape: tuple) -> Any:
    size = {"dims": dims or None, "shape": shape}
    if prior.dist == "fixed":
        return pm.Deterministic(name, pt.full(shape, values[0]), dims=dims or None)
    family, arguments = _FAMILIES[prior.dist](values)
    if not needs_cut(prior, bounds):
        return family(name, **arguments, **size)
    if family is pm.Uniform:
        return pm.Uniform(name, pt.maximum(values[0], bounds[0]), pt.minimum(values[1], bounds[1]), **size)
    low, high = prior.scipy().support()
    low, high = max(low, bounds[0]), min(high, bounds[1])
    limits = {"lower": low if np.isfinite(low) else None, "upper": high if np.isfinite(high) else None}
    return pm.Truncated(name, family.dist(**arguments), **limits, **size)


def _effect(name: str, effect: Effect, theta: dict[str, Any], years: int) -> Any:
    size = {"dims": "year", "shape": (years,)}
    if effect.df:
        return pm.StudentT(name, nu=effect.df, **size)
    if effect.rho:
        rho = theta[effect.rho]
        return pm.AR(name, rho[None], pt.sqrt(1 - rho**2), init_dist=pm.Normal.dist(shape=1), ar_order=1, **size)
    return pm.Normal(name, **size)
