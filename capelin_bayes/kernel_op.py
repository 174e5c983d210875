"""A Numba function as a PyTensor operation."""

import hashlib
import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key


class KernelOp(Op):
    """Subclasses name a compiled `kernel` that returns new arrays, and define `make_node`."""

    __props__ = ()
    kernel: Any

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[list]) -> None:
        results = self.kernel(*inputs)
        for output, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            output[0] = result

    def require_first_order(self, cotangents: Sequence[Any]) -> None:
        """For kernels whose later outputs are the derivatives of the first."""
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError(f"{self} has no second derivatives.")


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply | None = None, **_: Any) -> tuple[Any, str]:
    # The key follows the kernel's source, so that an upgrade never meets stale compiled code.
    source = Path(inspect.getfile(op.kernel.py_func)).read_bytes()
    return op.kernel, hashlib.sha256(op.kernel.__name__.encode() + source).hexdigest()
