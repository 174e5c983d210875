"""Parameter draws as NumPy arrays, with one first axis for all chains, and what follows from them."""

import numpy as np
from scipy import stats

from ..dynamics.arrays import Array, namespace
from ..markov import chain
from . import gamma, process
from .design import Design, Steps
from .priors import Fixed
from .spec import Effect, Spec

type Draws = dict[str, np.ndarray]


def dimensions(spec: Spec) -> dict[str, tuple[str, ...]]:
    """Of everything that a draw consists of."""
    dims = {name: parameter.dims for name, parameter in spec.parameters.items()}
    dims |= dict.fromkeys(spec.effects, ("year",))
    return dims | ({"transition": ("state", "next_state")} if spec.has_states else {})


def transition_concentration(spec: Spec) -> np.ndarray:
    return np.where(np.eye(spec.states.count), spec.states.stay, spec.states.move)


def draw_prior(design: Design, size: int, rng: np.random.Generator) -> Draws:
    spec = design.spec
    theta = {
        name: spec.priors[name].quantile(rng.random((size, *design.shape(dims))), bounds)
        for name, (bounds, dims) in spec.parameters.items()
    }
    if spec.has_states:
        theta["transition"] = np.stack([rng.dirichlet(row, size) for row in transition_concentration(spec)], axis=1)
    return theta | draw_effects(spec, theta, design.years.size, rng)


def log_prior(spec: Spec, theta: Draws) -> Draws:
    """The log density of each estimated parameter's own prior; the year effects are left out."""
    density = {
        name: spec.priors[name].log_density(theta[name], bounds)
        for name, (bounds, _) in spec.parameters.items()
        if not isinstance(spec.priors[name], Fixed)
    }
    if spec.has_states:
        rows = zip(theta["transition"].transpose(1, 2, 0), transition_concentration(spec), strict=True)
        density["transition"] = np.stack([stats.dirichlet.logpdf(row, alpha) for row, alpha in rows], axis=-1)
    return density


def draw_effects(spec: Spec, theta: Draws, years: int, rng: np.random.Generator) -> Draws:
    """Fresh year effects, (draw, year)."""
    drawn = {}
    for name, effect in spec.effects.items():
        series = [redraw_effect(effect, theta, [], 1, rng)[:, 0]]
        for _ in range(years - 1):
            series.append(redraw_effect(effect, theta, series[-1:], 1, rng)[:, 0])
        drawn[name] = np.stack(series, axis=-1)
    return drawn


def redraw_effect(
    effect: Effect, theta: Draws, neighbours: list[np.ndarray], size: int, rng: np.random.Generator
) -> np.ndarray:
    """(draw, size): one year's effect from its prior, given its values (draw) in up to two adjacent years."""
    shape = (len(theta["nu"]), size)
    if effect.df:
        return rng.standard_t(effect.df, shape)
    if not effect.rho or not neighbours:
        return rng.standard_normal(shape)
    rho = theta[effect.rho][:, None]
    precision = 1 + (len(neighbours) - 1) * rho**2
    mean = rho * np.sum(neighbours, axis=0)[:, None] / precision
    return mean + np.sqrt((1 - rho**2) / precision) * rng.standard_normal(shape)


def derived(design: Design, theta: process.Values) -> dict[str, tuple[tuple[str, ...], Array]]:
    """Quantities on their natural scale, with their dimensions, for symbolic or numeric `theta`."""
    spec, steps = design.spec, design.steps
    found: dict[str, tuple[tuple[str, ...], Array]] = {}
    rate = process.rates(spec, theta, {name: theta[name] for name in spec.effects}, steps)
    if spec.ogive.driver in ("years", "regression"):
        found |= {"p1_year": (("year",), rate.p1[..., 0, 0]), "p2_year": (("year",), rate.p2[..., 0, 0])}
    if spec.has_states:
        centres = process.state_centres(theta, design.series)
        found |= {"p1_state": (("state",), rate.p1[..., 0, :, 0]), "p2_state": (("state",), rate.p2[..., 0, :, 0])}
        found["state_biomass"] = (("state",), namespace(centres).exp(centres))
    if spec.terms.mortality_by_year:
        by_state = "p3_contrast" in spec.parameters
        found["p3_year"] = (("year", "state"), rate.p3[..., 0]) if by_state else (("year",), rate.p3[..., 0, 0])
    if spec.terms.survey_error:
        found["survey_error"] = (("year",), theta["survey_sd"][..., None] * theta["survey_z"])
    return found


def effects_of(design: Design, theta: Draws, steps: Steps) -> Draws:
    return process.effects_at(design.spec, theta, steps.index, design.years.size - 1)


def expected(design: Design, theta: Draws) -> np.ndarray:
    """(draw, scored step, state, age): the mean of each count."""
    steps = design.observed
    return process.expected_counts(design.spec, theta, effects_of(design, theta, steps), steps, design.series)


def log_emission(design: Design, theta: Draws) -> np.ndarray:
    """(draw, year, state): the density of a year's biomass and of the counts projected from that year."""
    steps = design.observed
    emission = process.biomass_log_density(theta, design.series)
    emission[:, steps.index] += gamma.log_density(steps.counts, steps.limit, expected(design, theta), theta["nu"]).sum(-1)
    return emission


def draw_paths(design: Design, theta: Draws, rng: np.random.Generator) -> np.ndarray:
    """(draw, year): states from their posterior; all 0 in a model without states."""
    if not design.spec.has_states:
        return np.zeros((len(theta["nu"]), design.years.size), dtype=int)
    return chain.sample_paths(log_emission(design, theta), theta["transition"], rng)


def along_path(array: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Pick each draw's and step's state from (draw, step, state, ...); axes of length one broadcast."""
    full = np.broadcast_to(array, (*path.shape, *array.shape[2:]))
    return full[np.arange(len(path))[:, None], np.arange(path.shape[1]), path if array.shape[2] > 1 else 0]
