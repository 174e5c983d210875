"""Bayesian state-space models of capelin maturation.

Names load on first use, so that reading and checking data does not wait for PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .data.readers import read_stock, read_survey
    from .data.stock import Stock
    from .data.tidy import write_stock
    from .datasets import load_data
    from .dynamics.projection import project
    from .dynamics.simulator import simulate
    from .errors import CapelinError, ConvergenceWarning, DataError, SpecError
    from .inference.comparison import compare
    from .inference.fit import Fit, fit, load_fit
    from .model.build import build_model
    from .model.spec import Spec
    from .model.variants import variant, variant_names
    from .report import plots, tables
    from .report.assess import assess

_HOMES = {
    "data.readers": ["read_stock", "read_survey"],
    "data.stock": ["Stock"],
    "data.tidy": ["write_stock"],
    "datasets": ["load_data"],
    "dynamics.projection": ["project"],
    "dynamics.simulator": ["simulate"],
    "errors": ["CapelinError", "ConvergenceWarning", "DataError", "SpecError"],
    "inference.comparison": ["compare"],
    "inference.fit": ["Fit", "fit", "load_fit"],
    "model.build": ["build_model"],
    "model.spec": ["Spec"],
    "model.variants": ["variant", "variant_names"],
    "report.assess": ["assess"],
}

__all__ = [
    "CapelinError",
    "ConvergenceWarning",
    "DataError",
    "Fit",
    "Spec",
    "SpecError",
    "Stock",
    "assess",
    "build_model",
    "compare",
    "fit",
    "load_data",
    "load_fit",
    "plots",
    "project",
    "read_stock",
    "read_survey",
    "simulate",
    "tables",
    "variant",
    "variant_names",
    "write_stock",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("capelin-bayes")
    if name in ("plots", "tables"):
        return import_module(f".report.{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
