"""A digest of a PyTensor graph that is the same in every process."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.compile.ops import FromFunctionOp
from pytensor.graph import Constant, Op
from pytensor.graph.traversal import toposort

_KNOWN = ("pytensor", "pymc", "capelin_bayes")


def fingerprint(outputs: Sequence[Any], inputs: Sequence[Any]) -> str | None:
    """None if the graph has an Op from elsewhere, whose code could change while its name does not."""
    try:
        return hashlib.sha256(repr(_graph(outputs, inputs)).encode()).hexdigest()
    except LookupError:
        return None


def _graph(outputs: Sequence[Any], inputs: Sequence[Any]) -> list[Any]:
    number = {x: i for i, x in enumerate(inputs)}

    def known_as(x: Any) -> Any:
        return (repr(x.type), _value(x.data)) if isinstance(x, Constant) else number[x]

    lines: list[Any] = [repr(x.type) for x in inputs]
    for node in toposort(outputs, blockers=inputs):
        lines.append((_value(node.op), [known_as(x) for x in node.inputs], [repr(x.type) for x in node.outputs]))
        number |= {x: len(number) + i for i, x in enumerate(node.outputs)}
    return [*lines, [known_as(x) for x in outputs]]


def _value(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        return x.shape, x.tobytes()
    if not isinstance(x, Op):
        return repr(x)
    if type(x).__module__.split(".")[0] not in _KNOWN or isinstance(x, FromFunctionOp):
        raise LookupError
    inner = _graph(x.fgraph.outputs, x.fgraph.inputs) if hasattr(x, "fgraph") else None
    settings = [_value(getattr(x, name, None)) for name in (*getattr(x, "__props__", ()), "info", "is_while")]
    return type(x).__module__, type(x).__qualname__, str(x), settings, inner
