"""From a PyMC model to the machine code of its log density and gradient.

nutpie's own compiler builds three functions, and cannot keep them. This builds the one that NUTS needs.
"""

from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
from numba import types
from nutpie.compile_pymc import address_as_void_pointer
from pytensor.compile import SharedVariable, get_mode
from pytensor.graph import ancestors, clone_replace, rewrite_graph
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

from ..jit import inner
from .machine_code import MachineCode

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.int64))
_SKIPPED = ["local_softmax_stabilize"]
"""The transition weights cannot overflow, and guarding them takes seconds to compile."""


def compile_model(model: pm.Model) -> MachineCode:
    values = [model.rvs_to_values[variable] for variable in model.free_RVs]
    rewrites = ["canonicalize", "stabilize", "local_remove_check_parameter"]
    logp = rewrite_graph(model.logp(), include=rewrites, exclude=_SKIPPED)
    outputs = [logp, *pytensor.grad(logp, values)]
    shared = [node for node in ancestors(outputs) if isinstance(node, SharedVariable)]
    data = [variable.type() for variable in shared]
    outputs = clone_replace(outputs, dict(zip(shared, data, strict=True)))
    mode = get_mode("NUMBA").excluding(*_SKIPPED)
    function = pytensor.function([*values, *data], outputs, mode=mode, on_unused_input="ignore")
    # PyTensor's own wrapper would have LLVM optimise the whole graph again.
    graph = inner(numba_funcify_and_cache_key(function.maker.fgraph)[0].py_func)
    scope = {"graph": graph, "view": numba.carray, "pointer": address_as_void_pointer, "put": _put, "np": np}
    exec(_entry_point(values, data), scope)
    compiled = numba.cfunc(_SIGNATURE)(scope["entry"])
    return MachineCode.of(compiled, [rv.name for rv in model.free_RVs], [variable.name for variable in shared])


def _entry_point(values: list[Any], data: list[Any]) -> str:
    """Source in nutpie's calling convention. `table` is as `machine_code.argument_table` lays it out."""
    lines, cell = ["x = view(x_, dim)", "gradient = view(gradient_, dim)"], 0
    for i, variable in enumerate([*values, *data]):
        shape = "".join(f"table[{cell + 1 + axis}], " for axis in range(variable.ndim))
        address = f"{'x.ctypes.data + 8 * ' if i < len(values) else ''}table[{cell}]"
        lines.append(f"a{i} = view(pointer({address}), ({shape}), np.{variable.dtype})")
        cell += 1 + variable.ndim
    lines.append(f"result = graph({', '.join(f'a{i}' for i in range(len(values) + len(data)))})")
    lines += ["logp[0] = result[0].item()", "at = 0"]
    for i, variable in enumerate(values, 1):
        # Numba's flat iterator misreads a strided array of rank 0.
        put = f"at = put(gradient, at, result[{i}])"
        lines.append(put if variable.ndim else f"gradient[at] = result[{i}].item(); at += 1")
    lines += ["for each in gradient:", "    if not np.isfinite(each):", "        return 3"]
    lines.append("return 0 if np.isfinite(logp[0]) else 4")
    return "\n    ".join(["def entry(dim, x_, gradient_, logp, table):", *lines])


@inner
def _put(into: np.ndarray, at: int, values: np.ndarray) -> int:
    for value in values.flat:
        into[at] = value
        at += 1
    return at
