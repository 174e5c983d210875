"""The expected counts and the whole likelihood, compiled, with their gradients.

A rate is (year, state, age), where an axis that does not matter has length one. `index` gives each step's year.
The other arguments are the fields of `Steps` and `Series`.
"""

import math

import numpy as np

from ..dynamics import ogive, projection
from ..jit import INDEX, inner, kernel
from ..markov.kernels import messages
from .gamma import log_density_and_gradients

type A = np.ndarray

_logit, _caught = inner(ogive.ogive_logit), inner(projection.caught)
_survivors, _floored = inner(projection.survivors), inner(projection.floor_and_slope)


@inner
def _at(rate: A, year: int, state: int, age: int) -> tuple[int, int, int]:
    return min(year, rate.shape[0] - 1), min(state, rate.shape[1] - 1), min(age, rate.shape[2] - 1)


@kernel(3, 3, 3, 1, INDEX, 3, 3, 1, 1, 1)
def projected(p1: A, p2: A, p3: A, seen_again: A, index: A, numbers: A, catch: A, floor: A, length: A, cutoff: A) -> A:
    """(step, state, age, 5): the floored projection, and its derivatives in `p1`, `p2`, `p3` and `seen_again`.

    `cutoff` replaces the logistic ogive unless it is empty.
    """
    steps, ages, classes = numbers.shape
    states, lost = max(p1.shape[1], p3.shape[1]), 1 - seen_again[0]
    numbers = np.ascontiguousarray(numbers)
    result = np.empty((steps, states, ages, 5))
    curve = np.zeros((states, ages, 3, classes))  # the ogive, and its derivatives in p1 and p2
    for t in range(steps):
        year = index[t]
        for a in range(ages):
            own = min(a, max(p1.shape[2], p2.shape[2]) - 1)
            kept, caught, caught_slope = 0.0, 0.0, 0.0
            for k in range(states):
                if own == a and (t == 0 or p1.shape[0] > 1 or p2.shape[0] > 1):
                    slope, middle = p1[_at(p1, year, k, a)], p2[_at(p2, year, k, a)]
                    for j in range(classes):
                        r = cutoff[j] if cutoff.size else 1 / (1 + math.exp(-_logit(length[j], slope, middle)))
                        curve[k, a, 0, j] = r
                        curve[k, a, 1, j] = 4 * r * (1 - r) * (length[j] - middle)
                        curve[k, a, 2, j] = -4 * r * (1 - r) * slope
                if k < p3.shape[1]:
                    half_month = math.exp(-0.5 * p3[_at(p3, year, k, a)])
                    kept = half_month**24
                    caught, caught_slope = _caught(catch[t, a], half_month)
                total, maturing, by_p1, by_p2 = 0.0, 0.0, 0.0, 0.0
                for j in range(classes):
                    fish = numbers[t, a, j]
                    total += fish
                    maturing += fish * curve[k, own, 0, j]
                    by_p1 += fish * curve[k, own, 1, j]
                    by_p2 += fish * curve[k, own, 2, j]
                left = _survivors(total, maturing, seen_again[0], kept, caught)
                mean, bend = _floored(left, floor[t])
                result[t, k, a, 0] = mean
                result[t, k, a, 1] = -bend * lost * kept * by_p1
                result[t, k, a, 2] = -bend * lost * kept * by_p2
                result[t, k, a, 3] = -bend * (12 * (left + caught) + caught_slope)
                result[t, k, a, 4] = bend * kept * maturing
    return result


@kernel(4, 4, 4, 2, INDEX, 3, 3, 1, 1, 1)
def projected_draws(
    p1: A, p2: A, p3: A, seen_again: A, index: A, numbers: A, catch: A, floor: A, length: A, cutoff: A
) -> A:
    """(draw, step, state, age): the floored projection, for rates with a first axis of draws."""
    result = np.empty((len(p1), len(index), max(p1.shape[2], p3.shape[2]), numbers.shape[1]))
    for d in range(len(p1)):
        one = projected(p1[d], p2[d], p3[d], seen_again[d], index, numbers, catch, floor, length, cutoff)
        for t, k, a in np.ndindex(result.shape[1:]):
            result[d, t, k, a] = one[t, k, a, 0]
    return result


@kernel(3, 3, 3, 1, 3, 1, 2, 2, 2, 1, INDEX, 3, 3, 1, 1, 1)
def likelihood(
    p1: A, p2: A, p3: A, seen_again: A, log_factor: A, nu: A, log_emission: A, transition: A,
    counts: A, limit: A, index: A, numbers: A, catch: A, floor: A, length: A, cutoff: A,
) -> tuple:  # fmt: skip
    """The log likelihood with the states summed out, and its gradient in each of the first eight arguments.

    `log_factor` multiplies the mean. `log_emission` (year, state) is what a state emits besides the counts; it is
    empty in a model without states.
    """
    cell = projected(p1, p2, p3, seen_again, index, numbers, catch, floor, length, cutoff)
    steps, states, ages, _ = cell.shape
    mean, factor = np.empty((steps, states, ages)), 1.0
    for t in range(steps):
        for a in range(ages):
            if a < log_factor.shape[2]:
                factor = math.exp(log_factor[_at(log_factor, index[t], 0, a)])
            for k in range(states):
                mean[t, k, a] = cell[t, k, a, 0] * factor
    density = log_density_and_gradients(counts, limit, mean, nu)

    value, emission = np.zeros(1), np.empty(log_emission.shape)
    for y in range(len(emission)):
        for k in range(states):
            emission[y, k] = log_emission[y, k]
    for t in range(steps):
        for k in range(states):
            for a in range(ages):
                if emission.size:
                    emission[index[t], k] += density[t, k, a, 0]
                else:
                    value[0] += density[t, k, a, 0]
    smoothed, by_transition = emission, np.zeros(transition.shape)
    if emission.size:
        value[0], _, _, _, smoothed, by_transition = messages(emission, transition)

    by_p1, by_p2, by_p3 = np.zeros(p1.shape), np.zeros(p2.shape), np.zeros(p3.shape)
    by_seen, by_factor, by_nu = np.zeros(1), np.zeros(log_factor.shape), np.zeros(ages)
    for t in range(steps):
        year = index[t]
        for k in range(states):
            weight = smoothed[year, k] if emission.size else 1.0
            for a in range(ages):
                by_log_mean = weight * density[t, k, a, 1]
                by_projection = by_log_mean / cell[t, k, a, 0]
                by_p1[_at(p1, year, k, a)] += by_projection * cell[t, k, a, 1]
                by_p2[_at(p2, year, k, a)] += by_projection * cell[t, k, a, 2]
                by_p3[_at(p3, year, k, a)] += by_projection * cell[t, k, a, 3]
                by_seen[0] += by_projection * cell[t, k, a, 4]
                by_factor[_at(log_factor, year, k, a)] += by_log_mean
                by_nu[a] += weight * density[t, k, a, 2]
    return value, by_p1, by_p2, by_p3, by_seen, by_factor, by_nu, smoothed, by_transition
