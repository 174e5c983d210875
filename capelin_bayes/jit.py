"""How the package's Numba kernels are declared."""

from collections.abc import Callable
from typing import Any

from numba import njit, types

# Sums may be reordered, but infinities and NaN keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp"}, "no_cfunc_wrapper": True}

INDEX = types.Array(types.int32, 1, "A", readonly=True)


def kernel(*arguments: Any) -> Callable[[Callable], Any]:
    """Compile once for all memory layouts, and keep the code on disk. An integer means a float array of that rank."""
    signature = tuple(
        types.Array(types.float64, each, "A", readonly=True) if isinstance(each, int) else each for each in arguments
    )
    return njit([signature], cache=True, nogil=True, **_OPTIONS)


def inner(function: Callable) -> Any:
    """Make a function callable from kernels."""
    return njit(no_cpython_wrapper=True, **_OPTIONS)(function)
