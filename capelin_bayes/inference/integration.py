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
        if spec.terms.survey_error and (df := spec.effects["survey_z"].df):
            scale = theta["survey_sd"][:, None] * design.series.survey_weight[t]
            own["survey_z"], slope = process.unskewed(spec, theta, lattice / scale)
            prior = slope * (1 + own["survey_z"] ** 2 / df) ** (-(df + 1) / 2)  # Student-t
        emission = particles.biomass_log_density(design, theta, t, own)
        weights.append(prior[..., None] * np.exp(emission - emission.max(axis=(1, 2), keepdims=True)))
    means = np.stack(held, axis=1)
    others = np.stack(kept, axis=1) if linked else means[:, :, :0]
    scored = np.where(design.scored_ages, steps.counts, UNSEEN) if not design.scored_ages.all() else steps.counts[:0]
    seen, spacing = np.isin(steps.index, design.scored).astype(float), lattice[-1:] / max(lattice.size // 2, 1)
    arrays = means, others, np.stack(weights, axis=1), prediction.transition(theta), theta["nu"]
    return _densities(*arrays, steps.counts, scored, steps.limit, seen, spacing)


@inner
def _decay(x: float) -> float:
    """`exp(x)` for `x <= 0` to six digits, and 0 where it is negligible. Unlike `math.exp`, it vectorises."""
    y = x / 64
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y / 5040))))))
    return y**64 if x > _NEGLIGIBLE else 0.0


@inner
def _by_shift(mean: A, nu: A, counts: A, limit: float, shifts: A, factors: A, table: A) -> float:
    """Fill `table` (state, shift) with the density of the counts if their log mean is shifted, averaged over the
    particles of `mean` (particle, state, age). Return the log of the factor that was taken out of it."""
    (size, states, ages), width = mean.shape, shifts.size
    logs, constant, shape, zeros, top = np.empty((states, size, width)), 0.0, 0.0, 0, -1e300
    for a in range(ages):
        zeros += counts[a] == 0
        if counts[a] > 0:
            constant, shape = constant + shape_constant(nu[a]) - math.log(counts[a]), shape + nu[a]
    peak = 0
    for k in range(states):
        for j in range(size):
            # The Gamma densities of all ages, as one function of the shift, which is concave.
            level, pull, row = constant, 0.0, logs[k, j]
            for a in range(ages):
                if counts[a] > 0:
                    ratio = counts[a] / mean[j, k, a]
                    level, pull = level + nu[a] * math.log(ratio), pull + nu[a] * ratio
            for d in range(width):
                row[d] = level - shape * shifts[d] - pull * factors[d]
            for d in range(width if zeros else 0):
                for a in range(ages):
                    if counts[a] == 0 and row[d] - top > _NEGLIGIBLE:
                        row[d] += censored(limit, mean[j, k, a] / factors[d], nu[a])[0]
                top = max(top, row[d])
            if not zeros:
                while peak > 0 and row[peak - 1] > row[peak]:
                    peak -= 1
                while peak < width - 1 and row[peak + 1] > row[peak]:
                    peak += 1
                top = max(top, row[peak])
    for k in range(states):
        total = table[k]
        total.fill(1e-100)
        for j in range(size):
            row = logs[k, j]
            for d in range(width):
                total[d] += _decay(row[d] - top)
    return top - math.log(size)


@inner
def _look_ahead(table: A, ahead: A, into: A) -> None:
    """For each state and survey error, sum `table` times `ahead` over the next survey's error."""
    states, points = ahead.shape
    for k in range(states):
        later = ahead[k]
        for g in range(points):
            row, mass = table[k, points - 1 - g :], 0.0
            for h in range(points):
                mass += row[h] * later[h]
            into[k, g] = mass


@inner
def _dot(x: A, y: A) -> float:
    total = 0.0
    for k in range(x.shape[0]):
        for g in range(x.shape[1]):
            total += x[k, g] * y[k, g]
    return total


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
    forward, reverse, flat = np.zeros((years, states, points)), np.zeros((states, width)), np.ones((states, width))
    message, ahead = np.zeros((states, points)), np.zeros((states, points))
    for s in range(draws):
        for t in range(years):
            total = 0.0
            for k in range(states):
                for g in range(points):
                    mass = 1.0 if t == 0 else 0.0
                    for i in range(states if t else 0):
                        mass += message[i, g] * transition[s, i, k]
                    forward[t, k, g] = mass * weight[s, t, g, k]
                    total += forward[t, k, g]
            mean = kept[s, t] if kept.size else held[s, t]
            tops[t] = _by_shift(mean, nu[s], counts[t], limit[t], shifts, factors, tables[t])
            for k in range(states):
                for g in range(points):
                    forward[t, k, g] /= total
                for d in range(width):
                    reverse[k, d] = tables[t, k, width - 1 - d]
            _look_ahead(reverse if seen[t] else flat, forward[t], message)

        for t in range(years - 2, -1, -1):
            total = 0.0
            for k in range(states):
                now, later = 0.0, 0.0
                for h in range(points):
                    mass = 0.0
                    for i in range(states):
                        mass += transition[s, k, i] * weight[s, t + 1, h, i] * (message[i, h] if t < years - 2 else 1.0)
                    ahead[k, h], now, later = mass, now + forward[t, k, h], later + mass
                total += now * later
            for k in range(states):
                for h in range(points):
                    ahead[k, h] /= total
            for part in range(2):
                if kept.size or (part and scored.size):
                    which = scored[t] if part and scored.size else counts[t]
                    top = _by_shift(held[s, t], nu[s], which, limit[t], shifts, factors, own)
                    _look_ahead(own, ahead, message)
                    result[part, s, t] = top + math.log(_dot(forward[t], message))
            _look_ahead(tables[t], ahead, message)
            if not kept.size:
                for part in range(1 if scored.size else 2):
                    result[part, s, t] = tops[t] + math.log(_dot(forward[t], message))
            if not seen[t]:
                _look_ahead(flat, ahead, message)
    return result
