"""The scale on which NUTS moves spawner survival when each year has its own ogive. The posterior is unchanged.

A cohort that was fished hard and then counted again must have had more fish than its catch. With a steep ogive in
that year, this is a lower bound on spawner survival, where the density falls off a cliff and trajectories diverge.
So the sampler moves a stand-in, which reaches the bound only as it goes to zero.
"""

import numpy as np

from ..dynamics.arrays import Array, namespace
from ..jit import INDEX, kernel
from . import process
from .design import Series, Steps
from .kernels import at, projected
from .priors import Fixed
from .spec import Spec

type A = np.ndarray

_FAR_ABOVE_FLOOR = 2000
"""A count this many times the floor has a density of about `exp(-1000 nu)` beyond the bound, which is left out."""
_LOWEST, _HIGHEST = -1.0, 0.5
"""Any bound below the true one is safe, and so is any below zero."""


def applies(spec: Spec) -> bool:
    if spec.ogive.driver != "years" or not spec.terms.spawner_survival:
        return False
    prior = spec.priors["spawner_survival"]
    return not isinstance(prior, Fixed) and prior.support((0, 1)) == (0, 1)


def parameters(spec: Spec, theta: process.Values, series: Series) -> tuple:
    """The first arguments of `least_survival`."""
    return process.rates(spec, theta, series)[:3]


def data(steps: Steps, series: Series) -> tuple:
    """The others."""
    return steps.counts, steps.index, steps.numbers, steps.catch, steps.floor, series.length, series.cutoff_share


RANKS = (3, 3, 3)


@kernel(*RANKS, 2, INDEX, 3, 3, 1, 1, 1)
def least_survival(
    p1: A, p2: A, p3: A, counts: A, index: A, numbers: A, catch: A, floor: A, length: A, cutoff: A
) -> tuple:
    """The spawner survival at which the first counted cohort is fished out, and its gradients."""
    bound, step, age = np.zeros(1), -1, -1
    bound[0] = _LOWEST
    cell = projected(p1, p2, p3, np.ones(1), index, numbers, catch, floor, length, cutoff)
    for t in range(len(cell)):
        for a in range(cell.shape[2]):
            # The projection is linear in spawner survival.
            mean, slope = cell[t, 0, a, 0], cell[t, 0, a, 4]
            if 0 < _FAR_ABOVE_FLOOR * floor[t] < min(counts[t, a], mean) and mean < (1 - bound[0]) * slope:
                bound[0], step, age = 1 - mean / slope, t, a
    by_p1, by_p2, by_p3 = np.zeros(p1.shape), np.zeros(p2.shape), np.zeros(p3.shape)
    if bound[0] > _HIGHEST:
        bound[0] = _HIGHEST
    elif step >= 0:
        one, year = slice(step, step + 1), index[step]
        slopes = projected(p1, p2, p3, bound, index[one], numbers[one], catch[one], floor[one], length, cutoff)
        by_p1[at(p1.shape, year, 0, age)] = -slopes[0, 0, age, 1] / slopes[0, 0, age, 4]
        by_p2[at(p2.shape, year, 0, age)] = -slopes[0, 0, age, 2] / slopes[0, 0, age, 4]
        by_p3[at(p3.shape, year, 0, age)] = -slopes[0, 0, age, 3] / slopes[0, 0, age, 4]
    return bound, by_p1, by_p2, by_p3


def survival(stand_in: Array, bound: Array) -> tuple[Array, Array]:
    """Spawner survival, and the log of its derivative in the stand-in.

    In odds, the stand-in is the harmonic mean of the survival and of its excess over the bound.
    """
    moved, least = stand_in / (1 - stand_in), bound / (1 - bound)
    root = (moved**2 + least**2) ** 0.5
    odds = (moved + least + root) / 2
    slope = (1 + moved / root) / 2 * ((1 + moved) / (1 + odds)) ** 2
    return odds / (1 + odds), namespace(slope).log(slope)
