"""Parameter draws as NumPy arrays, with one first axis for all chains, and what follows from them."""

import numpy as np
from scipy import stats

from ..dynamics.arrays import Array, namespace
from . import process
from .design import Design, Series
from .priors import Fixed
from .spec import Effect, Spec

type Draws = dict[str, np.ndarray]


def dimensions(spec: Spec) -> dict[str, tuple[str, ...]]:
    """Of everything that a draw consists of."""
    dims = {name: parameter.dims for name, parameter in spec.parameters.items()}
    dims |= dict.fromkeys(spec.effects, ("year",))
    return dims | dict.fromkeys(("transition_weight", "transition") if spec.has_states else (), ("state", "next_state"))


def transition_concentration(spec: Spec) -> np.ndarray:
    return np.where(np.eye(spec.states.count), spec.states.stay, spec.states.move)


def draw_prior(design: Design, size: int, rng: np.random.Generator) -> Draws:
    spec = design.spec
    theta = {
        name: spec.priors[name].quantile(rng.random((size, *design.shape(dims))), bounds)
        for name, (bounds, dims) in spec.parameters.items()
    }
    if spec.has_states:
        concentration = transition_concentration(spec)
        theta["transition_weight"] = rng.gamma(concentration, size=(size, *concentration.shape))
        theta["transition"] = process.transition_matrix(theta["transition_weight"])
    return theta | draw_effects(spec, theta, design.years.size, rng)


def starting_values(design: Design) -> Draws:
    """Where chains start, before jitter. Low mortality and wide noise keep the projections off their floor."""
    spec = design.spec
    quantile = {"p3": 0.2, "nu": 0.1, "p2": 0.6, "mortality_sd": 0.2}
    return {
        name: spec.priors[name].quantile(np.full(design.shape(dims), quantile.get(name, 0.5)), bounds)
        for name, (bounds, dims) in spec.parameters.items()
    }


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
        series: list[np.ndarray] = []
        for _ in range(years):
            series.append(redraw_effect(effect, theta, series[-1:], 1, rng))
        drawn[name] = np.hstack(series)
    return drawn


def redraw_effect(
    effect: Effect, theta: Draws, neighbours: list[np.ndarray], size: int, rng: np.random.Generator
) -> np.ndarray:
    """(draw, size): one year's effect from its prior, given its values (draw, 1 or size) in the adjacent years."""
    shape = (len(theta["nu"]), size)
    if effect.df:
        return rng.standard_t(effect.df, shape)
    if not effect.rho or not neighbours:
        return rng.standard_normal(shape)
    rho = theta[effect.rho][:, None]
    precision = 1 + (len(neighbours) - 1) * rho**2
    mean = rho * np.sum(neighbours, axis=0) / precision
    return mean + np.sqrt((1 - rho**2) / precision) * rng.standard_normal(shape)


def derived(design: Design, theta: process.Values, series: Series) -> dict[str, tuple[tuple[str, ...], Array]]:
    """Quantities on their natural scale, with their dimensions, for symbolic or numeric `theta`."""
    spec = design.spec
    found: dict[str, tuple[tuple[str, ...], Array]] = {}
    rate = process.rates_of_all_ages(spec, theta, series)
    if spec.ogive.driver in ("years", "regression"):
        found |= {"p1_year": (("year",), rate.p1[..., 0, 0]), "p2_year": (("year",), rate.p2[..., 0, 0])}
    if spec.has_states:
        centres = process.state_centres(spec, theta, series)
        found |= {"p1_state": (("state",), rate.p1[..., 0, :, 0]), "p2_state": (("state",), rate.p2[..., 0, :, 0])}
        found["state_biomass"] = (("state",), namespace(centres).exp(centres))
    if spec.terms.mortality_by_year:
        by_state = "p3_contrast" in spec.parameters
        found["p3_year"] = (("year", "state"), rate.p3[..., 0]) if by_state else (("year",), rate.p3[..., 0, 0])
    if spec.terms.survey_error:
        found["survey_error"] = (("year",), process.survey_error(spec, theta, series))
    return found


def take(theta: Draws, rows: np.ndarray | slice) -> Draws:
    return {name: value[rows] for name, value in theta.items()}


def thinned(theta: Draws, size: int) -> Draws:
    """At most `size` draws, evenly spaced."""
    total = len(theta["nu"])
    return take(theta, np.linspace(0, total - 1, min(size, total)).astype(int))
