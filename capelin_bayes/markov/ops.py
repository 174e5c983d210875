"""The chain's recursions as PyTensor operations, so that NUTS can sum the states out."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph import Apply

from ..kernel_op import KernelOp
from . import kernels


class ForwardBackward(KernelOp):
    """`(log_emission, transition)` to the log likelihood and its gradient in each."""

    kernel = staticmethod(kernels.value_and_gradients)

    def make_node(self, log_emission: Any, transition: Any) -> Apply:
        inputs = [pt.as_tensor(log_emission), pt.as_tensor(transition)]
        return Apply(self, inputs, [pt.tensor(shape=(1,)), *(x.type() for x in inputs)])

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        self.require_first_order(cotangents)
        return [cotangents[0][0] * outputs[1], cotangents[0][0] * outputs[2]]


class SamplePath(KernelOp):
    """`(log_emission, transition, uniform)` to a path of states."""

    kernel = staticmethod(kernels.sample_path)

    def make_node(self, log_emission: Any, transition: Any, uniform: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x) for x in (log_emission, transition, uniform)], [pt.lvector()])


def log_likelihood(log_emission: Any, transition: Any) -> Any:
    """log p(x_1..T) with the states summed out."""
    return ForwardBackward()(log_emission, transition)[0][0]
