"""The true numbers at age from year to year: their density, for NumPy and PyTensor alike, and how to draw them.

`x` is the log of billions of fish, (..., year, age). Any leading axes are draws or particles.
"""

from typing import NamedTuple

import numpy as np

from ..markov.choice import choose
from .arrays import Array, is_symbolic, namespace
from .projection import after_a_year, immature

FIRST_SD, FIRST_DECLINE = 2.0, 1.2
"""In the first year, each older age is a vague guess: this much fewer, on the log scale, than the age before."""
_LEAST_LEFT = 1e-4


class Rates(NamedTuple):
    """All that the numbers depend on. The ages of `log_survival`, `lost` and `process_sd` are all but the oldest."""

    recruitment: Array
    """(..., year): the mean of the log number at the youngest age."""
    recruitment_sd: Array
    recruitment_rho: Array
    log_survival: Array
    """(..., year, state, age): of maturation and mortality together, to the next survey."""
    lost: Array
    """(..., year, state, age): what the catch would have counted at the next survey."""
    process_sd: Array
    """(..., age)."""
    weight: Array
    """(..., year, age): in grams. Only states read it."""
    transition: Array = None
    """(..., state, next state): the weights of staying and moving, before the biomass is considered."""
    centre: Array = None
    """(..., state): log kilotonnes."""
    width: Array = None


def survival(
    share: Array, mortality: Array, spawner_survival: Array, catch: Array, before_spawning: bool
) -> tuple[Array, Array]:
    """`log_survival` and `lost`, from the `share` maturing (..., year, state, age) and `catch` (year, age, month)."""
    xp = namespace(share, mortality, spawner_survival)
    younger = slice(None, (share.type.shape if is_symbolic(share) else share.shape)[-1] - 1)
    left = immature(1.0, share[..., younger], spawner_survival) + _LEAST_LEFT
    lost = -after_a_year(0.0, catch[:, None], mortality[..., younger])
    # A catch of maturing fish takes only those that would have survived spawning.
    return xp.log(left) - 12 * mortality[..., younger], lost * spawner_survival if before_spawning else lost


def log_density_of_start(rates: Rates, x: Array, ages: int) -> Array:
    """(...): of the first year, and of all recruits. Log recruitment is AR(1) around its mean."""
    xp, deviation = namespace(x), x[..., 0] - rates.recruitment
    rho, sd = (xp.expand_dims(each, -1) for each in (rates.recruitment_rho, rates.recruitment_sd))
    later = _normal(deviation[..., 1:], rho * deviation[..., :-1], sd * xp.sqrt(1 - rho**2))
    return _normal(x[..., 0, :], *_first(rates, ages)).sum(axis=-1) + later.sum(axis=-1)


def log_density_of_steps(rates: Rates, x: Array) -> Array:
    """(..., year - 1, state): of each year's older fish, given the year before and its state.

    The catch is added back to the survivors, and not taken from them, so no cohort can fall below zero.
    """
    xp, before, after = namespace(x), x[..., :-1, None, :-1], x[..., 1:, None, 1:]
    unfished = xp.log(xp.exp(after) + rates.lost[..., :-1, :, :])
    density = _normal(unfished, before + rates.log_survival[..., :-1, :, :], rates.process_sd[..., None, None, :])
    return (density + after - unfished).sum(axis=-1)  # with the Jacobian


def log_choices(rates: Rates, x: Array) -> Array:
    """(..., year, state): what, times `transition` along a path and a uniform start, is the path's probability.

    A state is chosen with the weight `transition[last state]` times its nearness to the true biomass.
    """
    xp = namespace(x)
    near = nearness(rates, x, rates.weight)
    total = xp.log((xp.exp(near)[..., 1:, None, :] * rates.transition[..., None, :, :]).sum(axis=-1))
    return near - with_last_zero(total) + xp.log(near.shape[-1] * 1.0) / near.shape[-2]


def nearness(rates: Rates, x: Array, weight: Array) -> Array:
    """(..., year, state): the log of a share for each state, which is largest for the one nearest to the biomass."""
    xp = namespace(x)
    biomass = xp.log((xp.exp(x) * weight).sum(axis=-1))
    density = _normal(biomass[..., None], rates.centre[..., None, :], rates.width[..., None, :])
    return density - xp.logsumexp(density, axis=-1, keepdims=True)


def with_last_zero(steps: Array) -> Array:
    """From (..., year - 1, state) to (..., year, state): no step starts in the last year."""
    return namespace(steps).concatenate([steps, 0 * steps[..., :1, :]], axis=-2)


def draw_first(rates: Rates, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """(..., age)."""
    ages = rates.weight.shape[-1]
    return rng.normal(*_first(rates, ages), (*size, ages))


def draw_state(rates: Rates, year: int, x: np.ndarray, last: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """(...), for that year's `x` (..., age) and the `last` state. Without states it is 0."""
    if rates.transition is None:
        return np.zeros(x.shape[:-1], int)
    weights = np.exp(nearness(rates, x[..., None, :], rates.weight[..., [year], :]))[..., 0, :]
    return choose(weights if last is None else weights * of_state(rates.transition, last), rng)


def draw_next(
    rates: Rates, year: int, x: np.ndarray, state: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The next year's `x` (..., age), and whether the stock could bear the catch. If not, a few fish are left."""
    log_survival, lost = (of_state(each[..., year, :, :], state) for each in (rates.log_survival, rates.lost))
    unfished = np.exp(rng.normal(x[..., :-1] + log_survival, rates.process_sd))
    rho, deviation = rates.recruitment_rho, x[..., 0] - rates.recruitment[..., year]
    recruits = rng.normal(
        rates.recruitment[..., year + 1] + rho * deviation, rates.recruitment_sd * np.sqrt(1 - rho**2)
    )
    older = np.log(np.where(unfished > lost, unfished - lost, 1e-3 * unfished))
    return np.concatenate([np.asarray(recruits)[..., None], older], axis=-1), (unfished > lost).all(axis=-1)


def draw_all(rates: Rates, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """(..., year, age)."""
    x, state = [draw_first(rates, size, rng)], None
    for year in range(rates.recruitment.shape[-1] - 1):
        state = draw_state(rates, year, x[-1], state, rng)
        x.append(draw_next(rates, year, x[-1], state, rng)[0])
    return np.stack(x, axis=-2)


def _first(rates: Rates, ages: int) -> tuple[Array, Array]:
    older = np.arange(ages) > 0
    sd = namespace(rates.recruitment_sd).expand_dims(rates.recruitment_sd, -1)
    return rates.recruitment[..., 0, None] - FIRST_DECLINE * np.arange(ages), sd * ~older + FIRST_SD * older


def of_state(array: np.ndarray, state: np.ndarray) -> np.ndarray:
    """(..., n), from (..., state, n)."""
    whole = np.broadcast_to(array, (*state.shape, *array.shape[-2:]))
    return np.take_along_axis(whole, np.minimum(state, array.shape[-2] - 1)[..., None, None], axis=-2)[..., 0, :]


def _normal(value: Array, mean: Array, sd: Array) -> Array:
    return -0.5 * ((value - mean) / sd) ** 2 - namespace(sd).log(sd) - 0.5 * np.log(2 * np.pi)
