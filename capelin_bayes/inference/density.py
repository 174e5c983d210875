"""A design's compiled log posterior, bound to its data."""

import ctypes
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import SpecError
from ..model import barrier, centring
from ..model.design import Design
from ..model.draws import Draws, dimensions, starting_values
from ..model.inputs import model_data
from ..model.priors import Fixed, bounded, unbounded
from ..model.process import transition_matrix
from ..model.spec import POSITIVE, REAL
from .machine_code import argument_table, machine_code

_JITTER = 0.3
_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


class Density:
    """A point is the model's free variables, flat and on PyMC's unbounded scales."""

    def __init__(self, design: Design) -> None:
        spec = design.spec
        self.design, self.code = design, machine_code(design)
        dims = dimensions(spec)
        self.shapes = {name: design.shape(dims[name]) for name in self.code.variables}
        self.bounds = {name: prior.support(spec.parameters[name].bounds) for name, prior in spec.priors.items()}
        self.bounds["transition_weight"] = POSITIVE
        data = model_data(design)
        # The table holds addresses, so the arrays must live as long as it does.
        self._arrays = [np.array(data[name], order="C") for name in self.code.data]
        self.table = argument_table(list(self.shapes.values()), self._arrays)
        self.size = sum(int(np.prod(shape)) for shape in self.shapes.values())
        start = starting_values(design)
        self.centre = np.concatenate(
            [
                unbounded(start[name], self.bounds[name]).ravel() if name in start else np.zeros(shape).ravel()
                for name, shape in self.shapes.items()
            ]
        )

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        point, value, gradient = np.array(point, dtype=float).reshape(self.size), np.empty(1), np.empty(self.size)
        _CALL(self.code.address)(self.size, *(x.ctypes.data for x in (point, gradient, value, self.table)))
        return float(value[0]), gradient

    def start(self, seed: Any) -> np.ndarray:
        return self.centre + np.random.default_rng(seed).uniform(-_JITTER, _JITTER, self.size)

    def check(self) -> None:
        """nutpie panics where it cannot start."""
        value, gradient = self(self.start(0))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise SpecError(
                f"Variant {self.design.spec.name!r} on {self.design.stock.name}: the data have no density near the "
                "priors' medians, so sampling cannot start. Check the units of the data and the priors."
            )

    def draws(self, points: np.ndarray) -> Draws:
        """The parameters at points (draw, size), the fixed ones included."""
        theta, at = {}, 0
        for name, shape in self.shapes.items():
            block = points[:, at : (at := at + int(np.prod(shape)))]
            theta[name] = bounded(block, self.bounds.get(name, REAL)).reshape(len(points), *shape)
        if "transition_weight" in theta:
            theta["transition"] = transition_matrix(theta["transition_weight"])
        for name, prior in self.design.spec.priors.items():
            if isinstance(prior, Fixed):
                shape = self.design.shape(self.design.spec.parameters[name].dims)
                theta[name] = np.full((len(points), *shape), prior.value)
        if self.design.spec.terms.survey_error:
            theta["survey_z"] = centring.survey_width(theta["survey_sd"])[:, None] * theta["survey_z"]
        if self.design.spec.terms.mortality_by_year:
            theta["mortality_z"] = self._by_draw(centring, centring.mortality_effect, theta, *centring.FORWARD)
        if barrier.applies(self.design.spec):
            bound = self._by_draw(barrier, barrier.least_survival, theta)[:, 0]
            theta["spawner_survival"], _ = barrier.survival(theta["spawner_survival"], bound)
        return theta

    def _by_draw(self, scale: ModuleType, kernel: Any, theta: Draws, *more: np.ndarray) -> np.ndarray:
        """The first result of a kernel of `centring` or `barrier`."""
        design, size = self.design, len(theta["nu"])
        arguments = zip(scale.parameters(design.spec, theta, design.series), scale.RANKS, strict=True)
        draws = zip(*(np.broadcast_to(x, (size, *x.shape[-rank:])) for x, rank in arguments), strict=True)
        data = scale.data(design.observed, design.series)
        return np.stack([kernel(*draw, *data, *more)[0] for draw in draws])
