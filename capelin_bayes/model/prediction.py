"""What parameter draws imply for the counts and the states. The first axis is the draws."""

import numpy as np

from ..dynamics.ogive import logistic_ogive
from ..markov import chain
from . import gamma, kernels, process
from .design import Design, Series, Steps
from .draws import Draws
from .spec import Spec


def rates(spec: Spec, theta: Draws, series: Series) -> process.Rates:
    size = len(theta["nu"])
    return process.Rates(*(np.broadcast_to(x, (size, *x.shape[-3:])) for x in process.rates(spec, theta, series)))


def projected(spec: Spec, theta: Draws, steps: Steps, series: Series) -> np.ndarray:
    """(draw, step, state, age): the floored projection, before any survey error."""
    p1, p2, p3, seen_again = rates(spec, theta, series)
    data = (steps.index, steps.numbers, steps.catch, steps.floor, series.length, series.cutoff_share)
    return kernels.projected_draws(p1, p2, p3, seen_again[:, 0, 0], *data)


def expected(design: Design, theta: Draws, steps: Steps | None = None) -> np.ndarray:
    """(draw, step, state, age): the mean of each count, by default of those in the likelihood."""
    steps = design.observed if steps is None else steps
    factor = at_years(process.log_factor(design.spec, theta, design.series), steps.index)
    return projected(design.spec, theta, steps, design.series) * np.exp(factor)


def at_years(rate: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Pick years from (..., year, state, age); a year axis of length one stands for all."""
    return rate[..., np.minimum(index, rate.shape[-3] - 1), :, :]


def count_log_density(design: Design, theta: Draws) -> np.ndarray:
    """(draw, scored step, state): all ages together."""
    steps = design.observed
    return gamma.log_density(steps.counts, steps.limit, expected(design, theta), theta["nu"]).sum(axis=-1)


def log_emission(design: Design, theta: Draws) -> np.ndarray:
    """(draw, year, state): the density of a year's biomass and of the counts projected from that year."""
    emission = biomass_log_density(design, theta)
    emission[:, design.scored] += count_log_density(design, theta)
    return emission


def biomass_log_density(design: Design, theta: Draws) -> np.ndarray:
    """(draw, year, state). A model without states has one state, which emits no biomass."""
    if design.spec.has_states:
        return process.biomass_log_density(design.spec, theta, design.series)
    return np.zeros((len(theta["nu"]), design.years.size, 1))


def transition(theta: Draws) -> np.ndarray:
    return theta.get("transition", np.ones((len(theta["nu"]), 1, 1)))


def smoothing(design: Design, theta: Draws) -> chain.Smoothing:
    return chain.smooth(log_emission(design, theta), transition(theta))


def draw_paths(design: Design, theta: Draws, rng: np.random.Generator) -> np.ndarray:
    """(draw, year): states from their posterior; all 0 in a model without states."""
    if not design.spec.has_states:
        return np.zeros((len(theta["nu"]), design.years.size), dtype=int)
    return chain.sample_paths(smoothing(design, theta).filtered, theta["transition"], rng)


def along_path(array: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Pick each draw's and step's state from (draw, step, state, ...); axes of length one broadcast."""
    full = np.broadcast_to(array, (*path.shape, *array.shape[2:]))
    return full[np.arange(len(path))[:, None], np.arange(path.shape[1]), path if array.shape[2] > 1 else 0]


def maturing_share(spec: Spec, p1: np.ndarray, p2: np.ndarray, series: Series) -> np.ndarray:
    """(..., length), for `p1` and `p2` of any one shape."""
    if spec.ogive.driver == "cutoff":
        return np.broadcast_to(series.cutoff_share, (*p1.shape, series.length.size))
    return logistic_ogive(series.length, p1[..., None], p2[..., None])
