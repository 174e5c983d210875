"""New data from parameter draws. Each step starts from the fish that the real survey saw."""

from dataclasses import replace

import numpy as np

from ..markov import chain
from . import gamma, prediction, process
from .design import UNSEEN, Design
from .draws import Draws


def replicate_counts(design: Design, theta: Draws, path: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(draw, scored step, age), along state paths (draw, year); NaN where the data have no count."""
    steps = design.observed
    mean = prediction.along_path(prediction.expected(design, theta), path[:, design.scored])
    counts = gamma.draw_counts(mean, theta["nu"][:, None], steps.limit[:, None], rng)
    return np.where(steps.counts == UNSEEN, np.nan, counts)


def replicate(
    design: Design, truth: Draws, rng: np.random.Generator, path: np.ndarray | None = None
) -> tuple[Design, np.ndarray]:
    """The design with counts, and any states' biomass, drawn from one draw of the parameters; and the states."""
    spec, series = design.spec, design.series
    if path is None:
        transition = prediction.transition(truth)
        first = chain.choose(np.ones(transition.shape[:2]), rng)
        path = chain.run(first, transition, design.years.size - 1, rng)[0]
    counts = design.steps.counts.copy()
    counts[design.scored] = np.nan_to_num(replicate_counts(design, truth, path[None], rng)[0], nan=UNSEEN)
    if spec.has_states:
        centre, spread = process.state_centres(spec, truth, series)[0], series.scale * truth["state_spread"][0]
        log_biomass = rng.normal(centre[path], spread[path])
        if spec.terms.corrected_biomass:
            log_biomass += process.survey_error(spec, truth, series)[0]
        series = series._replace(log_biomass=log_biomass * series.has_biomass)
    stock = replace(design.stock, simulated=True)
    return replace(design, stock=stock, steps=design.steps._replace(counts=counts), series=series), path
