"""From parameters to the rates of each year: the one copy that the sampler, LOO, forecasts and tables all use.

`theta` maps names to PyTensor variables, or to NumPy arrays with any leading axes for draws.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from ..dynamics.arrays import Array, namespace
from ..dynamics.ogive import shifted_p1, shifted_p2
from .design import Series
from .spec import Spec

type Values = Mapping[str, Array]


class Rates(NamedTuple):
    """Each is (..., year, state, age), where an axis that does not matter has length one."""

    p1: Array
    """Not read under a cut-off, like `p2`."""
    p2: Array
    p3: Array
    spawner_survival: Array


def rates(spec: Spec, theta: Values, series: Series) -> Rates:
    p1, p2, p3, seen_again = rates_of_all_ages(spec, theta, series)
    if spec.terms.ogive_by_age:
        shift = _offsets(theta["p2_age_contrast"], len(spec.followed_ages))[..., None, None, :]
        p2 = shifted_p2(p2, shift, spec.ogive.p2_range)
    if spec.terms.mortality_by_age:
        shift = _offsets(theta["p3_age_contrast"], len(spec.followed_ages))[..., None, None, :]
        p3 = p3 * namespace(shift).exp(shift)
    return Rates(p1, p2, p3, seen_again)


def rates_of_all_ages(spec: Spec, theta: Values, series: Series) -> Rates:
    """Before any difference between ages."""
    p1, p2 = (_ZERO, _ZERO) if spec.ogive.driver == "cutoff" else _ogive(spec, theta, series)
    seen_again = _cell(theta["spawner_survival"]) if spec.terms.spawner_survival else _ZERO
    return Rates(p1, p2, _mortality(spec, theta, series), seen_again)


def survey_error(spec: Spec, theta: Values, series: Series) -> Array:
    """(..., year): the log of the share of the stock that the survey saw."""
    error = theta["survey_sd"][..., None] * skewed(spec, theta, theta["survey_z"])
    return error * series.survey_weight if spec.terms.survey_cv else error


def skewed(spec: Spec, theta: Values, z: Array) -> Array:
    """`sinh(asinh(z) + skew) - sinh(skew)`: the median stays 0, and the upper tail grows by `exp(skew)`."""
    if not spec.terms.survey_skew:
        return z
    up = namespace(theta["survey_skew"]).exp(theta["survey_skew"][..., None])
    bend = (1 + z**2) ** 0.5 - 1
    return (up * (z + bend) + (z - bend) / up) / 2


def unskewed(spec: Spec, theta: Values, value: np.ndarray) -> tuple[np.ndarray, Array]:
    """The inverse of `skewed`, and its slope."""
    if not spec.terms.survey_skew:
        return value, 1.0
    skew = theta["survey_skew"][..., None]
    shifted = value + np.sinh(skew)
    z = np.sinh(np.arcsinh(shifted) - skew)
    return z, np.hypot(1, z) / np.hypot(1, shifted)


def log_factor(spec: Spec, theta: Values, series: Series) -> Array:
    """`step_factor` for each year but the last."""
    if not spec.terms.survey_error:
        return step_factor(spec, theta, _ZERO[0, 0], _ZERO[0, 0])
    error = survey_error(spec, theta, series)
    return step_factor(spec, theta, error[..., :-1], error[..., 1:])


def step_factor(spec: Spec, theta: Values, before: Array, after: Array) -> Array:
    """(..., step, 1, age): what the surveys add to the log mean, from their errors (..., step) at both ends."""
    factor = (after - before)[..., None, None]
    if not spec.terms.younger_age:
        return factor
    coverage = _cell(theta["younger_coverage"])
    return factor - namespace(coverage).log(coverage) * np.eye(len(spec.followed_ages))[0]


def state_centres(spec: Spec, theta: Values, series: Series) -> Array:
    """(..., state): mean log biomass. Positive gaps keep the states in order."""
    gaps = theta["state_gap"] * (series.anchors[1:] - series.anchors[:-1])
    lowest = series.anchors[0] + series.scale * theta["state_level"]
    below = np.tri(spec.states.count, spec.states.count - 1, -1)
    # Inside the sum, `lowest` has a gradient that fuses. A bare sum takes Numba seconds to compile.
    once = np.eye(1, spec.states.count - 1).repeat(spec.states.count, axis=0)
    return (lowest[..., None, None] * once + gaps[..., None, :] * below).sum(axis=-1)


def biomass_log_density(spec: Spec, theta: Values, series: Series) -> Array:
    """(..., year, state): the normal log density of each year's log biomass, 0 in a gap."""
    spread = series.scale * theta["state_spread"][..., None, :]
    log_biomass = series.log_biomass
    if spec.terms.corrected_biomass:
        log_biomass = log_biomass - survey_error(spec, theta, series)
    residual = (log_biomass[..., None] - state_centres(spec, theta, series)[..., None, :]) / spread
    density = -0.5 * residual**2 - namespace(spread).log(spread) - 0.5 * np.log(2 * np.pi)
    return series.has_biomass[:, None] * density


def transition_matrix(weight: Array) -> Array:
    return weight / weight.sum(axis=-1, keepdims=True)


_ZERO = np.zeros((1, 1, 1))


def _ogive(spec: Spec, theta: Values, series: Series) -> tuple[Array, Array]:
    p1, p2 = (_by_regime(spec, name, theta, series) for name in ("p1", "p2"))
    match spec.ogive.driver:
        case "years":
            shifts = [_by_year(theta[f"{p}_sd"], theta[f"{p}_z"]) for p in ("p1", "p2")]
        case "regression":
            shifts = [_linear(theta[f"{p}_slope"], series) for p in ("p1", "p2")]
        case "states":
            shifts = [_by_state(spec, theta[f"{p}_contrast"]) for p in ("p1", "p2")]
        case _:
            return p1, p2
    return shifted_p1(p1, shifts[0], spec.ogive.p1_min), shifted_p2(p2, shifts[1], spec.ogive.p2_range)


def _mortality(spec: Spec, theta: Values, series: Series) -> Array:
    p3 = _by_regime(spec, "p3", theta, series)
    shifts = []
    if spec.terms.mortality_by_year:
        shifts.append(_by_year(theta["mortality_sd"], theta["mortality_z"]))
    if "p3_contrast" in spec.parameters:
        shifts.append(_by_state(spec, theta["p3_contrast"]))
    return p3 * namespace(*shifts).exp(sum(shifts[1:], shifts[0])) if shifts else p3


def _cell(scalar: Array) -> Array:
    return scalar[..., None, None, None]


def _by_year(scale: Array, z: Array) -> Array:
    return (scale[..., None] * z)[..., None, None]


def _by_state(spec: Spec, contrast: Array) -> Array:
    return _offsets(contrast, spec.states.count)[..., None, :, None]


def _offsets(contrast: Array, count: int) -> Array:
    """(..., count): offsets that sum to zero, from orthonormal contrasts."""
    return (contrast[..., None] * helmert(count)).sum(axis=-2)


def _linear(coefficient: Array, series: Series) -> Array:
    return (coefficient[..., None, :] * series.predictors).sum(axis=-1)[..., None, None]


def _by_regime(spec: Spec, name: str, theta: Values, series: Series) -> Array:
    return _linear(theta[name], series) if spec.parameters[name].dims else _cell(theta[name])
