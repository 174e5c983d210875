"""The observed counts as a PyMC distribution, with any hidden states summed out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from ..markov import chain
from . import gamma, kernels
from .design import Series, Steps
from .process import Rates
from .version import source_digest

_PARAMETERS = 8
_SIGNATURE = "(y1,k1,a1),(y2,k2,a2),(y3,k3,a3),(o),(y4,k4,a4),(a),(y,k),(j,j),(n),(n),(n,a,l),(n,a,m),(n),(l),(c)"


class Likelihood(Op):
    """`kernels.likelihood` as one node, which keeps the graph small and its gradient cheap."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(x) for x in inputs]
        return Apply(self, tensors, [pt.tensor(shape=(1,)), *(x.type() for x in tensors[:_PARAMETERS])])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[list]) -> None:
        for output, result in zip(outputs, kernels.likelihood(*inputs), strict=True):
            output[0] = result

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError("The likelihood has no second derivatives.")
        data = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs) if i >= _PARAMETERS]
        return [cotangents[0].squeeze() * gradient for gradient in outputs[1:]] + data


@register_funcify_and_cache_key(Likelihood)
def _funcify(op: Likelihood, node: Apply | None = None, **_: Any) -> tuple[Any, str]:
    return kernels.likelihood, source_digest()


def observe(rate: Rates, log_factor: Any, nu: Any, states: tuple | None, steps: Steps, series: Series) -> Any:
    """The `counts` (step, age). `states` is the log density of the biomass (year, state) and the transition matrix.

    With states the log density is joint with the biomass, which random draws take as given.
    """
    parameters = (*rate[:3], rate.spawner_survival[0, 0], log_factor, nu, *(states or np.zeros((2, 0, 0))))
    data = (steps.limit, steps.index, steps.numbers, steps.catch, steps.floor, series.length, series.cutoff_share)
    return pm.CustomDist(
        "counts",
        *parameters,
        *data,
        logp=_logp,
        random=_random,
        signature=f"{_SIGNATURE}->(n,a)",
        observed=steps.counts,
        dims=("step", "age"),
    )


def _logp(value: Any, *inputs: Any) -> Any:
    return Likelihood()(*inputs[:_PARAMETERS], value, *inputs[_PARAMETERS:])[0].squeeze()


def _random(*inputs: np.ndarray, rng: np.random.Generator, size: Any = None) -> np.ndarray:
    p1, p2, p3, seen_again, log_factor, nu, log_emission, transition, limit, index, *data = inputs
    mean = kernels.projected(p1, p2, p3, seen_again, index, *data)[..., 0]
    mean = mean * np.exp(log_factor[np.minimum(index, len(log_factor) - 1)])
    path = np.zeros_like(index)
    if log_emission.size:
        filtered = chain.smooth(log_emission[None], transition[None]).filtered
        path = chain.sample_paths(filtered, transition[None], rng)[0, index]
    return gamma.draw_counts(mean[np.arange(len(index)), path], nu, limit[:, None], rng)
