"""Scoring a forecast of next autumn's counts."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..model import gamma, particles, prediction
from ..model.design import Design
from ..model.draws import Draws
from .jobs import Outcome

PARTICLES = 16


class Predictive(NamedTuple):
    """A mixture of Gamma distributions, for the scored ages."""

    mean: np.ndarray
    """(draw, particle, state, age)."""
    state: np.ndarray
    """(draw, state): probabilities."""
    nu: np.ndarray
    """(draw, age)."""

    def log_density(self, counts: np.ndarray, limit: float) -> float:
        """Of all ages together."""
        density = particles.count_log_density(counts, limit, self.mean, {"nu": self.nu}).sum(axis=-1)
        return float(logsumexp(density, b=self.state[:, None]) - np.log(density[..., 0].size))

    def draw(self, size: int, limit: float, rng: np.random.Generator) -> np.ndarray:
        """(size, age): counts."""
        draws, count, states, _ = self.mean.shape
        draw, state = np.divmod(rng.choice(draws * states, size, p=self.state.ravel() / self.state.sum()), states)
        return gamma.draw_counts(self.mean[draw, rng.integers(count, size=size), state], self.nu[draw], limit, rng)


def next_autumn(design: Design, theta: Draws, rng: np.random.Generator) -> Predictive:
    """From the last survey. That year's mortality and ogive, and the next survey's error, are still to come."""
    last = design.years.size - 1
    start = particles.effects_at(design, theta, last)
    end: Draws = {}
    for name in design.spec.effects:
        fresh = particles.redraw(design, theta, name, [last - 1], PARTICLES, rng)
        (end if name == "survey_z" else start)[name] = fresh
    mean = particles.mean(design, theta, last, particles.projected(design, theta, last, start), start, end)
    state = prediction.smoothing(design, theta).smoothed[:, -1] if design.spec.has_states else np.ones((len(mean), 1))
    return Predictive(mean[..., design.scored_ages], state, theta["nu"][:, design.scored_ages])


def score(predictive: Predictive, counts: np.ndarray, limit: float, rng: np.random.Generator) -> Outcome:
    """The log score of all ages together, and the rest for each age. On the log scale a zero counts as the limit."""
    draws = predictive.draw(40_000, limit, rng)
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    return {
        "log_score": predictive.log_density(counts, limit),
        "observed": counts,
        "median": median,
        "q05": low,
        "q95": high,
        "crps": crps(np.log(np.maximum(draws, limit)), np.log(np.maximum(counts, limit))),
        "pit": (draws < counts).mean(axis=0) + rng.random(counts.size) * (draws == counts).mean(axis=0),
    }


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """`E|X - y| - E|X - X'| / 2`, from draws on the first axis."""
    size = len(draws)
    weights = (2 * np.arange(1, size + 1) - size - 1) / size**2
    return np.abs(draws - observed).mean(axis=0) - weights @ np.sort(draws, axis=0)
