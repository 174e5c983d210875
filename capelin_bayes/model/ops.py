"""The kernels as single PyTensor nodes, which keeps the graph small and its gradient cheap."""

from collections.abc import Sequence
from typing import Any, ClassVar

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from . import barrier, centring, kernels
from .version import source_digest


class KernelOp(Op):
    """The outputs are the kernel's results, and then a gradient for each of its first `parameters` inputs."""

    __props__ = ()
    kernel: ClassVar[Any]
    parameters: ClassVar[int]
    results: ClassVar[tuple[tuple, ...]] = ((1,),)
    """Their static shapes."""

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(x) for x in inputs]
        results = [pt.tensor(shape=shape) for shape in self.results]
        return Apply(self, tensors, [*results, *(x.type() for x in tensors[: self.parameters])])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[list]) -> None:
        for output, result in zip(outputs, self.kernel(*inputs), strict=True):
            output[0] = result

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if not all(isinstance(each.type, DisconnectedType) for each in cotangents[-self.parameters :]):
            raise NotImplementedError("The kernels have no second derivatives.")
        data = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs) if i >= self.parameters]
        return [*self.gradients(inputs, outputs, cotangents), *data]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> Sequence[Any]:
        return [cotangents[0].squeeze() * gradient for gradient in outputs[1:]]


class Likelihood(KernelOp):
    kernel, parameters = staticmethod(kernels.likelihood), 8


class LeastSurvival(KernelOp):
    kernel, parameters = staticmethod(barrier.least_survival), 3


class MortalityEffect(KernelOp):
    kernel, parameters, results = staticmethod(centring.mortality_effect), 9, ((None,), (1,), (None,) * 3)

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> Sequence[Any]:
        return self(*inputs[:-3], outputs[2], *cotangents[:2])[3:]


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply | None = None, **_: Any) -> tuple[Any, str]:
    return op.kernel, f"{op}-{source_digest()}"
