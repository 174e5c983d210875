"""From parameters to expected counts: the one copy that the sampler, LOO, forecasts and tables all use.

`theta` maps names to PyTensor variables, or to NumPy arrays with any leading axes for draws. `z` maps each
effect's name to its values at the steps in hand, (..., step). Results have the axes (..., step, state, age),
where an axis that does not matter has length one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from ..dynamics.arrays import Array, namespace
from ..dynamics.ogive import logistic_ogive, shifted_ogive
from ..dynamics.projection import floored, survivors
from .design import Series, Steps
from .spec import Spec

type Values = Mapping[str, Array]

NEXT_SURVEY = "next_survey_z"
"""The key in `z` of the survey effect at the end of each step."""


class Rates(NamedTuple):
    """Each is (..., step, state, age). A cut-off has no `p1` or `p2`."""

    p1: Array
    p2: Array
    p3: Array


def effects_at(spec: Spec, theta: Values, index: Array, last: int) -> dict[str, Array]:
    """`z` for the steps that start at the given positions. `last` is the position of the last year."""
    z = {name: theta[name][..., index] for name in spec.effects}
    if spec.terms.survey_error:
        following = namespace(index).minimum(index + 1, last)
        z[NEXT_SURVEY] = theta["survey_z"][..., following]
    return z


def rates(spec: Spec, theta: Values, z: Values, steps: Steps) -> Rates:
    p1, p2 = (None, None) if spec.ogive.driver == "cutoff" else _ogive(spec, theta, z, steps)
    return Rates(p1, p2, _mortality(spec, theta, z, steps))


def maturing_share(rate: Rates, series: Series, length: Array = None) -> Array:
    """(..., step, state, age, length), at the class mid-points unless other lengths are given."""
    if rate.p1 is None:
        return series.cutoff_share[None, None, None, :]
    return logistic_ogive(series.length if length is None else length, rate.p1[..., None], rate.p2[..., None])


def projected(spec: Spec, theta: Values, z: Values, steps: Steps, series: Series) -> Array:
    """The cohorts a year on, before the floor and the survey's error."""
    rate = rates(spec, theta, z, steps)
    maturing = _summed_over_length(steps.numbers, maturing_share(rate, series))
    seen_again = _cell(theta["spawner_survival"]) if spec.terms.spawner_survival else 0.0
    return survivors(steps.total[:, None], maturing, steps.catch[:, None], rate.p3, seen_again)


def expected_counts(spec: Spec, theta: Values, z: Values, steps: Steps, series: Series) -> Array:
    """The mean of the next survey's counts."""
    mean = floored(projected(spec, theta, z, steps, series), spec.floor, steps.floor[:, None, None])
    if not spec.terms.survey_error:
        return mean
    change = theta["survey_sd"][..., None] * (z[NEXT_SURVEY] - z["survey_z"])
    return mean * namespace(change).exp(change)[..., None, None]


def state_centres(theta: Values, series: Series) -> Array:
    """(..., state): mean log biomass. Positive gaps keep the states in order."""
    states = _static_shape(theta["state_spread"])[-1]
    gaps = theta["state_gap"] * (series.anchors[1:] - series.anchors[:-1])
    lowest = series.anchors[0] + series.scale * theta["state_level"]
    return lowest[..., None] + (gaps[..., None, :] * np.tri(states, states - 1, -1)).sum(axis=-1)


def biomass_log_density(theta: Values, series: Series) -> Array:
    """(..., year, state): the normal log density of each year's log biomass, 0 in a gap."""
    spread = series.scale * theta["state_spread"][..., None, :]
    residual = (series.log_biomass[:, None] - state_centres(theta, series)[..., None, :]) / spread
    density = -0.5 * residual**2 - namespace(spread).log(spread) - 0.5 * np.log(2 * np.pi)
    return series.has_biomass[:, None] * density


def _ogive(spec: Spec, theta: Values, z: Values, steps: Steps) -> tuple[Array, Array]:
    p1, p2 = (_by_regime(spec, name, theta, steps) for name in ("p1", "p2"))
    match spec.ogive.driver:
        case "years":
            shifts = [_by_year(theta[f"{p}_sd"], z[f"{p}_z"]) for p in ("p1", "p2")]
        case "regression":
            shifts = [_linear(theta[f"{p}_slope"], steps) for p in ("p1", "p2")]
        case "states":
            shifts = [_by_state(spec, theta[f"{p}_contrast"]) for p in ("p1", "p2")]
        case _:
            return p1, p2
    return shifted_ogive(p1, p2, shifts[0], shifts[1], spec.ogive.p1_min, spec.ogive.p2_range)


def _mortality(spec: Spec, theta: Values, z: Values, steps: Steps) -> Array:
    p3 = _by_regime(spec, "p3", theta, steps)
    shifts = []
    if spec.terms.mortality_by_year:
        shifts.append(_by_year(theta["mortality_sd"], z["mortality_z"]))
    if "p3_contrast" in spec.parameters:
        shifts.append(_by_state(spec, theta["p3_contrast"]))
    return p3 * namespace(*shifts).exp(sum(shifts[1:], shifts[0])) if shifts else p3


def _cell(scalar: Array) -> Array:
    return scalar[..., None, None, None]


def _by_year(scale: Array, z: Array) -> Array:
    return (scale[..., None] * z)[..., None, None]


def _by_state(spec: Spec, contrast: Array) -> Array:
    """Offsets that sum to zero, from orthonormal contrasts."""
    return (contrast[..., None] * helmert(spec.states.count)).sum(axis=-2)[..., None, :, None]


def _linear(coefficient: Array, steps: Steps) -> Array:
    return (coefficient[..., None, :] * steps.predictors).sum(axis=-1)[..., None, None]


def _by_regime(spec: Spec, name: str, theta: Values, steps: Steps) -> Array:
    return _linear(theta[name], steps) if spec.parameters[name].dims else _cell(theta[name])


def _summed_over_length(numbers: Array, share: Array) -> Array:
    shape = _static_shape(share)
    if shape[-4] != 1 or shape[-2] != 1:
        return (numbers[:, None] * share).sum(axis=-1)
    # One ogive for all steps and ages: a single matrix product.
    ages = _static_shape(numbers)[1]
    flat = namespace(numbers, share).dot(share.reshape((-1, shape[-1])), numbers.reshape((-1, shape[-1])).T)
    return flat.reshape((*shape[:-4], shape[-3], -1, ages)).swapaxes(-3, -2)


def _static_shape(array: Array) -> tuple:
    return array.type.shape if hasattr(array, "owner") else array.shape
