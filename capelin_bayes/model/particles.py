"""One year under many values of its own latent effects, for LOO, residuals and forecasts.

`effects` maps the name of each year effect to its values (draw, particle) in that year.
"""

import numpy as np

from . import gamma, prediction, process
from .design import Design
from .draws import Draws, redraw_effect


def redraw(
    design: Design, theta: Draws, name: str, beside: list[int], size: int, rng: np.random.Generator
) -> np.ndarray:
    """(draw, size): an effect from its prior, given each draw's values at the positions `beside`."""
    neighbours = [theta[name][:, [at]] for at in beside if 0 <= at < design.years.size]
    return redraw_effect(design.spec.effects[name], theta, neighbours, size, rng)


def effects_at(design: Design, theta: Draws, position: int) -> Draws:
    """Each draw's own values, as one particle."""
    return {name: theta[name][:, [position]] for name in design.spec.effects}


def projected(design: Design, theta: Draws, position: int, effects: Draws) -> np.ndarray:
    """(draw, particle, state, age): the projection from one survey."""
    size = max((value.shape[1] for name, value in effects.items() if name != "survey_z"), default=1)
    rows = np.full(size, position)
    steps = design.steps.take(rows)._replace(index=np.arange(size, dtype=np.int32))
    return prediction.projected(design.spec, theta | effects, steps, design.series.at(rows))


def survey_error(design: Design, theta: Draws, position: int, effects: Draws) -> np.ndarray:
    """(draw, particle). A survey still to come is as precise as the last."""
    if not design.spec.terms.survey_error:
        return np.zeros((len(theta["nu"]), 1))
    series = design.series.at(np.array([min(position, design.years.size - 1)]))
    return process.survey_error(design.spec, theta | effects, series)


def mean(design: Design, theta: Draws, position: int, projection: np.ndarray, start: Draws, end: Draws) -> np.ndarray:
    """(draw, particle, state, age): the expected count, given the effects at the step's start and end."""
    before, after = survey_error(design, theta, position, start), survey_error(design, theta, position + 1, end)
    return projection * np.exp(process.step_factor(design.spec, theta, before, after))


def count_log_density(counts: np.ndarray, limit: float, mean: np.ndarray, theta: Draws) -> np.ndarray:
    """(draw, particle, state, age), for one year's counts (age)."""
    size = mean.shape[1]
    return gamma.log_density(np.tile(counts, (size, 1)), np.full(size, limit), mean, theta["nu"])


def biomass_log_density(design: Design, theta: Draws, position: int, effects: Draws) -> np.ndarray:
    """(draw, particle, state)."""
    if not design.spec.has_states:
        return np.zeros((len(theta["nu"]), 1, 1))
    return process.biomass_log_density(design.spec, theta | effects, design.series.at(np.array([position])))


def log_sum(log_values: np.ndarray) -> np.ndarray:
    """(draw): `logsumexp` over all other axes, at a fraction of SciPy's cost."""
    flat = log_values.reshape(len(log_values), -1)
    top = np.maximum(flat.max(axis=1), -1e300)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(flat - top[:, None]).sum(axis=1))
