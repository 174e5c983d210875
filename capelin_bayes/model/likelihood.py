"""The observed counts as a PyMC distribution, with any hidden states summed out."""

from collections.abc import Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply

from ..kernel_op import KernelOp
from ..markov import ops
from . import gamma


class CensoredGamma(KernelOp):
    """`(counts, limit, mean, nu)` to the log density and its derivatives."""

    kernel = staticmethod(gamma.log_density_and_gradients)

    def make_node(self, counts: Any, limit: Any, mean: Any, nu: Any) -> Apply:
        inputs = [pt.as_tensor(x) for x in (counts, limit, mean, nu)]
        return Apply(self, inputs, [inputs[2].type() for _ in range(3)])

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        self.require_first_order(cotangents)
        no_gradient = [grad_not_implemented(self, i, inputs[i]) for i in (0, 1)]
        return [*no_gradient, cotangents[0] * outputs[1], (cotangents[0] * outputs[2]).sum(axis=(0, 1))]


def observe_counts(counts: Any, limit: Any, mean: Any, nu: Any) -> Any:
    """Counts (step, age) around `mean` (step, 1, age)."""

    def logp(value: Any, limit: Any, mean: Any, nu: Any) -> Any:
        return CensoredGamma()(value, limit, mean, nu)[0][:, 0]

    def dist(limit: Any, mean: Any, nu: Any, size: Any) -> Any:
        return _survey(limit, mean[:, 0], nu)

    return _observe(counts, (limit, mean, nu), "(n),(n,k,a),(a)", logp, dist)


def observe_counts_and_biomass(
    counts: Any, limit: Any, mean: Any, nu: Any, index: Any, biomass_density: Any, transition: Any
) -> Any:
    """Counts around `mean` (step, state, age). The log density is joint with the biomass, which draws take as given."""

    def logp(value: Any, limit: Any, mean: Any, nu: Any, index: Any, biomass_density: Any, transition: Any) -> Any:
        by_state = CensoredGamma()(value, limit, mean, nu)[0].sum(axis=-1)
        return ops.log_likelihood(biomass_density[index].inc(by_state), transition)

    def dist(limit: Any, mean: Any, nu: Any, index: Any, biomass_density: Any, transition: Any, size: Any) -> Any:
        path = ops.SamplePath()(biomass_density, transition, pm.Uniform.dist(shape=biomass_density.shape[:1]))
        return _survey(limit, mean[pt.arange(mean.shape[0]), path[index]], nu)

    inputs = (limit, mean, nu, index, biomass_density, transition)
    return _observe(counts, inputs, "(n),(n,k,a),(a),(n),(t,k),(k,k)", logp, dist)


def _observe(counts: Any, inputs: tuple, signature: str, logp: Any, dist: Any) -> Any:
    return pm.CustomDist(
        "counts", *inputs, logp=logp, dist=dist, signature=f"{signature}->(n,a)", observed=counts, dims=("step", "age")
    )


def _survey(limit: Any, mean: Any, nu: Any) -> Any:
    counts = pm.Gamma.dist(alpha=nu, beta=nu / mean)
    return pt.where(counts < limit[:, None], 0.0, counts)
