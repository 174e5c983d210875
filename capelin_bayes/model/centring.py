"""The scales on which NUTS moves the year effects. They change the speed of sampling, and not the posterior.

When `nu` is large, the counts pin each year's mortality to the value that explains them, given everything else.
That thin, curved ridge narrows as `nu` grows, and defeats a sampler that moves the effects themselves. So it moves
`u` in `z = centre + width u`, where `centre` and `width` approximate the posterior of `z` given all other
parameters. Neither depends on `u`, so the Jacobian is `width`, and a poor approximation costs only time.
"""

import math

import numpy as np

from ..dynamics.arrays import Array
from ..jit import INDEX, kernel
from . import process
from .design import Series, Steps
from .kernels import at, sums_over_length
from .spec import Spec

type A = np.ndarray

SURVEY_NOISE = 0.3
"""Roughly the noise through which the counts see one survey's error."""
_TINY = 1e-12


def survey_width(sd: Array) -> Array:
    """`z / u` for the survey errors: non-centred while they are small, and centred once the counts can see them."""
    return (1 + (sd / SURVEY_NOISE) ** 2) ** -0.5


def parameters(spec: Spec, theta: process.Values, series: Series) -> tuple:
    """The first arguments of `mortality_effect`, where `theta["mortality_z"]` is `u`. Leading axes may differ."""
    rate = process.rates(spec, {**theta, "mortality_z": np.zeros(1)}, series)
    emission = process.biomass_log_density(spec, theta, series) if spec.has_states else np.zeros((0, 0))
    factor, sd = process.log_factor(spec, theta, series), theta["mortality_sd"][..., None]
    return *rate[:3], rate.spawner_survival[..., 0, 0], factor, theta["nu"], emission, sd, theta["mortality_z"]


def data(steps: Steps, series: Series) -> tuple:
    """Its next arguments."""
    return steps.counts, steps.index, steps.numbers, steps.catch, series.length, series.cutoff_share


RANKS = (3, 3, 3, 1, 3, 1, 2, 1, 1)
FORWARD = (np.zeros((0, 0, 0)), np.zeros(0), np.zeros(0))
"""Its last arguments, when no gradient is wanted."""


@kernel(*RANKS, 2, INDEX, 3, 3, 1, 1, 3, 1, 1)
def mortality_effect(
    p1: A, p2: A, p3: A, seen_again: A, log_factor: A, nu: A, log_emission: A, scale: A, u: A,
    counts: A, index: A, numbers: A, catch: A, length: A, cutoff: A,
    known_sums: A, by_z: A, by_log_width: A,
) -> tuple:  # fmt: skip
    """`z` (year), the summed log of `width`, the sums over length, and gradients in the first nine arguments.

    The gradients are filled in on a second call, which is given the sums and the gradients in the first two results.
    """
    backward, (steps, ages, _), states, sd = by_z.size > 0, numbers.shape, p1.shape[1], scale[0]
    new_sums = np.zeros((0, 0, 0)) if backward else sums_over_length(p1, p2, index, numbers, length, cutoff)
    sums, z, log_width = known_sums if backward else new_sums, np.zeros(u.size), np.zeros(1)
    by_p1, by_p2, by_p3, by_seen = np.zeros(p1.shape), np.zeros(p2.shape), np.zeros(p3.shape), np.zeros(1)
    by_factor, by_nu, by_emission = np.zeros(log_factor.shape), np.zeros(ages), np.zeros(log_emission.shape)
    by_sd, by_u = np.zeros(1), np.zeros(u.size)
    for y in range(u.size):  # a year without counts is left as it is
        z[y], by_u[y] = u[y], by_z[y] if backward else 0.0
    share, weight, counted, cell = np.zeros(states), np.zeros(ages), np.zeros(ages), np.zeros((states, ages, 2))
    share[0] = 1.0
    for t in range(steps):
        y = index[t]
        if log_emission.size:
            top, total = -np.inf, 0.0
            for k in range(states):
                top = max(top, log_emission[y, k])
            for k in range(states):
                share[k] = math.exp(log_emission[y, k] - top)
                total += share[k]
            for k in range(states):
                share[k] /= total
        # The survival that the counts imply, averaged over ages by their information and over the likely states.
        information, survival, usual = 0.0, 0.0, 0.0
        for a in range(ages):
            early, late, count = 0.0, 0.0, max(counts[t, a], 0.0)
            for month in range(6):
                early, late = early + catch[t, a, month], late + catch[t, a, month + 6]
            # A late catch is known exactly, so the more of the survivors it is, the better they are known.
            weight[a] = (1 + late / count) ** 2 if count > 0 and sums[t, a, 3 * states] > 0 else 0.0
            information += nu[a] * weight[a]
            true_count = count * math.exp(-log_factor[at(log_factor.shape, y, 0, a)])
            reached, counted[a] = nu[a] * weight[a] * (true_count + late), true_count / (true_count + late + _TINY)
            for k in range(states):
                left = sums[t, a, 3 * states] * (1 + _TINY) - (1 - seen_again[0]) * sums[t, a, 3 * k] + _TINY
                cell[k, a, 0], cell[k, a, 1] = reached * (left + early) / left**2, 1 / (left + early) - 2 / left
                survival += share[k] * cell[k, a, 0]
                usual += share[k] * p3[at(p3.shape, y, k, a)] * 12 / ages
        implied = math.log((information + _TINY) / (survival + _TINY))
        # The mode of the year's mortality M, with log(M / usual) taken as M / usual - 1, solves c M^2 + b M = 1.
        c = information * sd * sd
        b = 1 / usual - c * implied
        root = math.sqrt(b * b + 4 * c)
        mode = 2 / (b + root) if b > 0 else (root - b) / (2 * c)
        centre, width = math.log(mode / usual) / sd, 1 / math.sqrt(1 + c * mode * mode)
        z[y] = centre + width * u[y]
        if not backward:
            log_width[0] += math.log(width)
            continue

        by_u[y] = by_z[y] * width
        by_spread = -(by_z[y] * u[y] * width + by_log_width[0]) * width**2 / 2
        by_b = -(by_z[y] / (mode * sd) + 2 * by_spread * c * mode) * mode / root
        by_c = by_spread * mode**2 + by_b * (mode - implied)
        by_usual = -by_z[y] / (usual * sd) - by_b / usual**2
        by_information, by_survival = by_c * sd * sd - by_b * c / (information + _TINY), by_b * c / (survival + _TINY)
        by_sd[0] += 2 * by_c * information * sd - by_z[y] * centre / sd
        for k in range(states):
            by_share = -by_survival * survival - by_usual * usual
            for a in range(ages):
                by_share += by_survival * cell[k, a, 0] + by_usual * p3[at(p3.shape, y, k, a)] * 12 / ages
                by_log_cell = by_survival * share[k] * cell[k, a, 0]
                by_left = by_log_cell * cell[k, a, 1]
                by_p1[at(p1.shape, y, k, a)] -= by_left * (1 - seen_again[0]) * sums[t, a, 3 * k + 1]
                by_p2[at(p2.shape, y, k, a)] -= by_left * (1 - seen_again[0]) * sums[t, a, 3 * k + 2]
                by_p3[at(p3.shape, y, k, a)] += by_usual * share[k] * 12 / ages
                by_seen[0] += by_left * sums[t, a, 3 * k]
                by_factor[at(log_factor.shape, y, 0, a)] -= by_log_cell * counted[a]
                by_nu[a] += by_log_cell / nu[a] + by_information * weight[a] / states
            if log_emission.size:
                by_emission[y, k] = share[k] * by_share
    return z, log_width, new_sums, by_p1, by_p2, by_p3, by_seen, by_factor, by_nu, by_emission, by_sd, by_u
