"""The observed counts as a PyMC distribution, with any hidden states summed out."""

from typing import Any

import numpy as np
import pymc as pm

from ..markov import chain
from . import gamma, kernels
from .design import Series, Steps
from .ops import Likelihood
from .process import Rates

_SIGNATURE = "(y1,k1,a1),(y2,k2,a2),(y3,k3,a3),(o),(y4,k4,a4),(a),(y,k),(j,j),(n),(n),(n,a,l),(n,a,m),(n),(l),(c)"


def inputs_of(rate: Rates, log_factor: Any, nu: Any, states: tuple | None, steps: Steps, series: Series) -> tuple:
    """`states` is the log density of the biomass (year, state) and the transition matrix."""
    parameters = (*rate[:3], rate.spawner_survival[0, 0], log_factor, nu, *(states or np.zeros((2, 0, 0))))
    data = (steps.limit, steps.index, steps.numbers, steps.catch, steps.floor, series.length, series.cutoff_share)
    return *parameters, *data


def observe(counts: Any, inputs: tuple) -> Any:
    """The `counts` (step, age). With states the density is joint with the biomass, which draws take as given."""
    signature, dims = f"{_SIGNATURE}->(n,a)", ("step", "age")
    return pm.CustomDist(
        "counts", *inputs, logp=log_density, random=_random, signature=signature, observed=counts, dims=dims
    )


def log_density(value: Any, *inputs: Any) -> Any:
    return Likelihood()(*inputs[: Likelihood.parameters], value, *inputs[Likelihood.parameters :])[0].squeeze()


def _random(*inputs: np.ndarray, rng: np.random.Generator, size: Any = None) -> np.ndarray:
    p1, p2, p3, seen_again, log_factor, nu, log_emission, transition, limit, index, *data = inputs
    mean = kernels.projected(p1, p2, p3, seen_again, index, *data)[..., 0]
    mean = mean * np.exp(log_factor[np.minimum(index, len(log_factor) - 1)])
    path = np.zeros_like(index)
    if log_emission.size:
        filtered = chain.smooth(log_emission[None], transition[None]).filtered
        path = chain.sample_paths(filtered, transition[None], rng)[0, index]
    return gamma.draw_counts(mean[np.arange(len(index)), path], nu, limit[:, None], rng)
