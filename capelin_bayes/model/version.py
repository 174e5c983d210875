"""What compiled code depends on, so that an upgrade never meets a stale copy."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

__version__ = version("capelin-bayes")

_COMPILED_FROM = (
    "jit.py",
    "markov/kernels.py",
    *(f"dynamics/{name}.py" for name in ("arrays", "ogive", "projection")),
    *(f"model/{name}.py" for name in ("barrier", "build", "centring", "gamma", "kernels", "likelihood", "ops")),
    "model/process.py",
    "inference/compiler.py",
)


@cache
def source_digest() -> str:
    package = Path(__file__).parent.parent
    return hashlib.sha256(b"".join((package / name).read_bytes() for name in _COMPILED_FROM)).hexdigest()


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in ("capelin-bayes", "pymc", "pytensor", "nutpie", "numba", "numpy", "arviz")}
