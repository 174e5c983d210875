"""The density of one year's counts given all other years, with that year's own latent effects integrated out.

With `L` the density of the year's counts and `N` that of everything else that the effects touch, each draw gives
`sum(N L) / sum(N)` over particles. All but one come from the prior. The other is the draw's own value, which makes
the reciprocal an exact importance weight for any number of particles. States are summed out between the forward
and the backward message.
"""

from typing import NamedTuple

import numpy as np

from ..model import particles, prediction
from ..model.design import Design
from ..model.draws import Draws


class Densities(NamedTuple):
    """Each is a log density for each draw."""

    all_ages: np.ndarray
    scored_ages: np.ndarray


class Integrator:
    def __init__(self, design: Design, theta: Draws) -> None:
        self.design, self.theta = design, theta
        self.projection = prediction.projected(design.spec, theta, design.steps, design.series)
        self.messages = prediction.smoothing(design, theta) if design.spec.has_states else None

    def __call__(self, t: int, size: int, rng: np.random.Generator) -> Densities:
        """For the step from position `t`, whether or not the fit saw its counts."""
        design, theta = self.design, self.theta
        now, after = particles.effects_at(design, theta, t), particles.effects_at(design, theta, t + 1)
        for effects, at, names in ((now, t, list(now)), (after, t + 1, ["survey_z"] if "survey_z" in now else [])):
            for name in names:
                fresh = particles.redraw(design, theta, name, [at - 1, at + 1], size - 1, rng)
                effects[name] = np.hstack([effects[name], fresh])

        others = particles.biomass_log_density(design, theta, t, now) + self._before(t, now) + self._after(t, after)
        own = self._counts(t, particles.projected(design, theta, t, now), now, after)
        others = np.broadcast_to(others, np.broadcast_shapes(others.shape, own.shape[:-1]))
        total = particles.log_sum(others)
        everything = particles.log_sum(others + own @ np.ones(own.shape[-1])) - total
        if design.scored_ages.all():
            return Densities(everything, everything)
        return Densities(everything, particles.log_sum(others + own[..., design.scored_ages].sum(axis=-1)) - total)

    def _counts(self, t: int, projection: np.ndarray, start: Draws, end: Draws) -> np.ndarray:
        steps = self.design.steps
        mean = particles.mean(self.design, self.theta, t, projection, start, end)
        return particles.count_log_density(steps.counts[t], steps.limit[t], mean, self.theta)

    def _emission(self, t: int, start: Draws, end: Draws | None) -> np.ndarray:
        """(draw, particle, state), for a neighbouring year. `end` defaults to each draw's own effects."""
        emission = particles.biomass_log_density(self.design, self.theta, t, start)
        if t not in self.design.scored:
            return emission
        end = particles.effects_at(self.design, self.theta, t + 1) if end is None else end
        density = self._counts(t, self.projection[:, [t]], start, end)
        return emission + density @ np.ones(density.shape[-1])

    def _before(self, t: int, now: Draws) -> np.ndarray | float:
        if t == 0:
            return 0.0
        emission = self._emission(t - 1, particles.effects_at(self.design, self.theta, t - 1), now)
        if self.messages is None:
            return emission
        return _carry(emission, self.messages.predicted[:, [t - 1]], self.theta["transition"])

    def _after(self, t: int, after: Draws) -> np.ndarray:
        emission = self._emission(t + 1, after, None)
        if self.messages is None:
            return emission
        return _carry(emission, self.messages.backward[:, [t + 1]], self.theta["transition"].swapaxes(1, 2))


def _carry(log_emission: np.ndarray, message: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """Pass a message one year along the chain, up to a factor for each draw."""
    top = log_emission.max(axis=(1, 2), keepdims=True)
    with np.errstate(divide="ignore"):
        return np.log((np.exp(log_emission - top) * message) @ transition)
