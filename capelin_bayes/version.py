"""The versions that a result, or compiled code, depends on."""

from functools import cache
from importlib.metadata import version

__version__ = version("capelin-bayes")


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in ("capelin-bayes", "pymc", "pytensor", "nutpie", "numba", "numpy", "arviz")}
