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
def at(shape: tuple, year: int, state: int, age: int) -> tuple[int, int, int]:
    return min(year, shape[0] - 1), min(state, shape[1] - 1), min(age, shape[2] - 1)


@inner
def _fill_ogive(curve: A, row: int, p1: float, p2: float, length: A, cutoff: A) -> None:
    """Write the ogive and its derivatives in `p1` and `p2` into three rows of `curve`."""
    odds, ratio, step = np.inf, 0.0, 0.0
    for j in range(length.size):
        # On an even grid the odds against maturing fall by a fixed ratio, which saves an exponential a class.
        if j and length[j] - length[j - 1] != step:
            step = length[j] - length[j - 1]
            ratio = math.exp(-_logit(step, p1, 0.0))
        odds = odds * ratio if odds < 1e100 else math.exp(-_logit(length[j], p1, p2))
        curve[row, j] = odds
    for j in range(length.size):
        r = cutoff[j] if cutoff.size else 1 / (1 + curve[row, j])
        curve[row, j] = r
        curve[row + 1, j] = 4 * r * (1 - r) * (length[j] - p2)
        curve[row + 2, j] = -4 * r * (1 - r) * p1


@inner
def sums_over_length(p1: A, p2: A, index: A, numbers: A, length: A, cutoff: A) -> A:
    """(step, age, 3 x state + 1): for each state the maturing fish and their two derivatives; last, all fish."""
    (steps, ages, classes), states = numbers.shape, p1.shape[1]
    numbers, curve = np.ascontiguousarray(numbers), np.zeros((3 * states + 1, classes))
    for j in range(classes):
        curve[-1, j] = 1.0
    by_age = max(p1.shape[2], p2.shape[2]) > 1
    if not by_age and max(p1.shape[0], p2.shape[0]) == 1:
        for k in range(states):
            _fill_ogive(curve, 3 * k, p1[0, k, 0], p2[0, k, 0], length, cutoff)
        return np.dot(numbers.reshape(steps * ages, classes), curve.T).reshape(steps, ages, len(curve))
    sums = np.zeros((steps, ages, len(curve)))
    for t in range(steps):
        for a in range(ages):
            for k in range(states if by_age or a == 0 else 0):
                _fill_ogive(
                    curve, 3 * k, p1[at(p1.shape, index[t], k, a)], p2[at(p2.shape, index[t], k, a)], length, cutoff
                )
            for row in range(len(curve)):
                total = 0.0
                for j in range(classes):
                    total += numbers[t, a, j] * curve[row, j]
                sums[t, a, row] = total
    return sums


@kernel(3, 3, 3, 1, INDEX, 3, 3, 1, 1, 1)
def projected(p1: A, p2: A, p3: A, seen_again: A, index: A, numbers: A, catch: A, floor: A, length: A, cutoff: A) -> A:
    """(step, state, age, 5): the floored projection, and its derivatives in `p1`, `p2`, `p3` and `seen_again`.

    `cutoff` replaces the logistic ogive unless it is empty.
    """
    (steps, ages, _), states, lost = numbers.shape, p1.shape[1], 1 - seen_again[0]
    sums = sums_over_length(p1, p2, index, numbers, length, cutoff)
    result = np.zeros((steps, states, ages, 5))
    half_month, kept, caught, caught_slope = 0.0, 0.0, 0.0, 0.0
    for t in range(steps):
        for a in range(ages):
            for k in range(states):
                if k < p3.shape[1]:
                    if a < p3.shape[2] or p3.shape[1] > 1:
                        half_month = math.exp(-0.5 * p3[at(p3.shape, index[t], k, a)])
                        kept = half_month**24
                    caught, caught_slope = _caught(catch[t, a], half_month)
                maturing = sums[t, a, 3 * k]
                left = _survivors(sums[t, a, 3 * states], maturing, seen_again[0], kept, caught)
                mean, bend = _floored(left, floor[t])
                result[t, k, a, 0] = mean
                result[t, k, a, 1] = -bend * lost * kept * sums[t, a, 3 * k + 1]
                result[t, k, a, 2] = -bend * lost * kept * sums[t, a, 3 * k + 2]
                result[t, k, a, 3] = -bend * (12 * (left + caught) + caught_slope)
                result[t, k, a, 4] = bend * kept * maturing
    return result


@kernel(4, 4, 4, 2, INDEX, 3, 3, 1, 1, 1)
def projected_draws(
    p1: A, p2: A, p3: A, seen_again: A, index: A, numbers: A, catch: A, floor: A, length: A, cutoff: A
) -> A:
    """(draw, step, state, age): the floored projection, for rates with a first axis of draws."""
    result = np.zeros((len(p1), len(index), p1.shape[2], numbers.shape[1]))
    for d in range(len(p1)):
        one = projected(p1[d], p2[d], p3[d], seen_again[d], index, numbers, catch, floor, length, cutoff)
        for t in range(one.shape[0]):
            for k in range(one.shape[1]):
                for a in range(one.shape[2]):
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
    mean, factor = np.zeros((steps, states, ages)), 1.0
    for t in range(steps):
        for a in range(ages):
            if a < log_factor.shape[2]:
                factor = math.exp(log_factor[at(log_factor.shape, index[t], 0, a)])
            for k in range(states):
                mean[t, k, a] = cell[t, k, a, 0] * factor
    density = log_density_and_gradients(counts, limit, mean, nu)

    value, emission = np.zeros(1), np.zeros(log_emission.shape)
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
                by_p1[at(p1.shape, year, k, a)] += by_projection * cell[t, k, a, 1]
                by_p2[at(p2.shape, year, k, a)] += by_projection * cell[t, k, a, 2]
                by_p3[at(p3.shape, year, k, a)] += by_projection * cell[t, k, a, 3]
                by_seen[0] += by_projection * cell[t, k, a, 4]
                by_factor[at(log_factor.shape, year, k, a)] += by_log_mean
                by_nu[a] += weight * density[t, k, a, 2]
    return value, by_p1, by_p2, by_p3, by_seen, by_factor, by_nu, smoothed, by_transition
