"""The density of one year's counts given all other years, with the latent effects of every year integrated out.

The survey errors, on a lattice, and the states form one hidden chain, which forward and backward messages sum out.
Each year's mortality and ogive are averaged over particles. All but one come from the prior. The other is the draw's
own value, which makes the reciprocal density an exact importance weight for any number of particles. An AR(1) effect
keeps its drawn values outside the year in question.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import call
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..jit import inner, kernel
from ..model import particles, prediction, process
from ..model.design import UNSEEN, Design
from ..model.draws import Draws, take
from ..model.gamma import censored, shape_constant

type A = np.ndarray

_CHUNK, _MAX_SIDE, _NEGLIGIBLE = 250, 50, -30.0


class Densities(NamedTuple):
    """Each is a log density (draw, year), which is 0 for a year without counts."""

    all_ages: np.ndarray
    scored_ages: np.ndarray


def integrated(design: Design, theta: Draws, size: int, rng: np.random.Generator) -> Densities:
    """With `size` particles a year. A step that the fit did not see informs no other, but has its own density."""
    lattice = _lattice(design, theta)
    parts = [take(theta, slice(at, at + _CHUNK)) for at in range(0, len(theta["nu"]), _CHUNK)]
    first, *rest = (
        partial(_chunk, design, part, lattice, size, own)
        for part, own in zip(parts, rng.spawn(len(parts)), strict=True)
    )
    chunks = [first()]  # alone, since libraries that import on first use are not safe in threads
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        chunks += pool.map(call, rest)
    return Densities(*np.concatenate(chunks, axis=1))


def _lattice(design: Design, theta: Draws) -> np.ndarray:
    """Survey errors: wide enough for any that the posterior reaches, and fine enough for the sharpest counts."""
    if not design.spec.terms.survey_error:
        return np.zeros(1)
    errors = np.abs(process.survey_error(design.spec, theta, design.series))
    reach = max(1.25 * np.quantile(errors.max(axis=1), 0.99), 8 * np.median(theta["survey_sd"]))
    step = min(0.1, np.quantile(theta["nu"].sum(axis=1), 0.95) ** -0.5)
    side = min(math.ceil(reach / step), _MAX_SIDE)
    return np.linspace(-reach, reach, 2 * side + 1)


def _chunk(design: Design, theta: Draws, lattice: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    spec, steps, zero = design.spec, design.steps, np.zeros(1)
    redrawn = [name for name in spec.effects if name != "survey_z"]
    linked = [name for name in redrawn if spec.effects[name].rho]
    coverage = np.exp(process.step_factor(spec, theta, zero, zero))
    weights, held, kept = [], [], []
    for t in range(design.years.size):
        own = particles.effects_at(design, theta, t)
        fresh = {
            n: np.hstack([own[n], particles.redraw(design, theta, n, [t - 1, t + 1], size - 1, rng)]) for n in redrawn
        }
        held.append(particles.projected(design, theta, t, own | fresh) * coverage)
        if linked:
            fixed = {name: own[name].repeat(size, axis=1) for name in linked}
            kept.append(particles.projected(design, theta, t, own | fresh | fixed) * coverage)
        prior = np.ones(1)
        if spec.terms.survey_error:
            own["survey_z"] = lattice / (theta["survey_sd"][:, None] * design.series.survey_weight[t])
            prior = stats.t.pdf(own["survey_z"], spec.effects["survey_z"].df)
        emission = particles.biomass_log_density(design, theta, t, own)
        weights.append(prior[..., None] * np.exp(emission - emission.max(axis=(1, 2), keepdims=True)))
    means = np.stack(held, axis=1)
    others = np.stack(kept, axis=1) if linked else means[:, :, :0]
    scored = np.where(design.scored_ages, steps.counts, UNSEEN) if not design.scored_ages.all() else steps.counts[:0]
    seen, spacing = np.isin(steps.index, design.scored).astype(float), lattice[-1:] / max(lattice.size // 2, 1)
    arrays = means, others, np.stack(weights, axis=1), prediction.transition(theta), theta["nu"]
    return _densities(*arrays, steps.counts, scored, steps.limit, seen, spacing)


@inner
def _by_shift(mean: A, nu: A, counts: A, limit: float, shifts: A, factors: A, table: A) -> float:
    """Fill `table` (state, shift) with the density of the counts if their log mean is shifted, averaged over the
    particles of `mean` (particle, state, age). Return the log of the factor that was taken out of it."""
    size, states, ages = mean.shape
    logs, constant, shape, top = np.zeros((size, states, shifts.size)), 0.0, 0.0, -1e300
    for a in range(ages):
        if counts[a] > 0:
            constant, shape = constant + shape_constant(nu[a]) - math.log(counts[a]), shape + nu[a]
    for j in range(size):
        for k in range(states):
            # The Gamma densities of all ages, as one function of the shift.
            level, pull = constant, 0.0
            for a in range(ages):
                if counts[a] > 0:
                    ratio = counts[a] / mean[j, k, a]
                    level, pull = level + nu[a] * math.log(ratio), pull + nu[a] * ratio
                elif counts[a] == 0:
                    for d in range(shifts.size):
                        logs[j, k, d] += censored(limit, mean[j, k, a] / factors[d], nu[a])[0]
            for d in range(shifts.size):
                logs[j, k, d] += level - shape * shifts[d] - pull * factors[d]
                top = max(top, logs[j, k, d])
    for k in range(states):
        for d in range(shifts.size):
            total = 1e-100
            for j in range(size):
                if logs[j, k, d] - top > _NEGLIGIBLE:
                    total += math.exp(logs[j, k, d] - top)
            table[k, d] = total / size
    return top


@kernel(5, 5, 4, 3, 2, 2, 2, 1, 1, 1)
def _densities(
    held: A, kept: A, weight: A, transition: A, nu: A, counts: A, scored: A, limit: A, seen: A, spacing: A
) -> A:
    """(2, draw, year). `held` and `kept` are means (draw, year, particle, state, age): for the year in question, and
    for the others. `weight` is (draw, year, lattice, state). `kept` and `scored` are empty unless they differ."""
    draws, years, points, states = weight.shape
    width = 2 * points - 1
    shifts, factors, result = np.zeros(width), np.zeros(width), np.zeros((2, draws, years))
    for d in range(width):
        shifts[d] = (d - points + 1) * spacing[0]
        factors[d] = math.exp(-shifts[d])
    tables, own, tops = np.zeros((years, states, width)), np.zeros((states, width)), np.zeros(years)
    for s in range(draws):
        forward, moved = np.zeros((years, states, points)), np.zeros((states, points))
        for t in range(years):
            total = 0.0
            for k in range(states):
                for g in range(points):
                    mass = 1.0 if t == 0 else 0.0
                    for i in range(states if t else 0):
                        mass += moved[i, g] * transition[s, i, k]
                    forward[t, k, g] = mass * weight[s, t, g, k]
                    total += forward[t, k, g]
            mean = kept[s, t] if kept.size else held[s, t]
            tops[t] = _by_shift(mean, nu[s], counts[t], limit[t], shifts, factors, tables[t])
            moved = np.zeros((states, points))
            for k in range(states):
                for g in range(points):
                    mass = forward[t, k, g] = forward[t, k, g] / total
                    row = tables[t, k, points - 1 - g :]
                    for h in range(points):
                        moved[k, h] += mass * (row[h] if seen[t] else 1.0)

        backward = np.zeros((states, points))
        for t in range(years - 2, -1, -1):
            ahead, both, total = np.zeros((states, points)), np.zeros((states, width)), 0.0
            for k in range(states):
                for h in range(points):
                    for i in range(states):
                        later = backward[i, h] if t < years - 2 else 1.0
                        ahead[k, h] += transition[s, k, i] * weight[s, t + 1, h, i] * later
            for k in range(states):
                for g in range(points):
                    row, pairs, mass, rest = tables[t, k, points - 1 - g :], both[k, points - 1 - g :], 0.0, 0.0
                    for h in range(points):
                        pairs[h] += forward[t, k, g] * ahead[k, h]
                        mass, rest = mass + row[h] * ahead[k, h], rest + ahead[k, h]
                    backward[k, g] = mass if seen[t] else rest
                    total += forward[t, k, g] * rest
            for part in range(2):
                top, table, density = tops[t], tables[t], 0.0
                if kept.size or (part and scored.size):
                    which = scored[t] if part and scored.size else counts[t]
                    top, table = _by_shift(held[s, t], nu[s], which, limit[t], shifts, factors, own), own
                for k in range(states):
                    for d in range(width):
                        density += both[k, d] * table[k, d]
                result[part, s, t] = top + math.log(density / total)
            for k in range(states):
                for g in range(points):
                    backward[k, g] /= total
    return result
