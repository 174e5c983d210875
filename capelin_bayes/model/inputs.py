"""What a built model depends on, known without importing PyMC."""

import numpy as np

from .design import Design
from .draws import transition_concentration

OPEN_DIMS = ("year", "step", "length")
"""Their sizes are read from the data at run time, so that another survey needs no new compile."""

DATA_DIMS = {
    "step_index": ("step",),
    "step_numbers": ("step", "age", "length"),
    "step_catch": ("step", "age", "month"),
    "step_floor": ("step",),
    "step_counts": ("step", "age"),
    "step_limit": ("step",),
    "stock_length": ("length",),
    "stock_cutoff_share": ("length",),
    "stock_predictors": ("year", "predictor"),
    "stock_log_biomass": ("year",),
    "stock_has_biomass": ("year",),
    "stock_survey_weight": ("year",),
}


def model_data(design: Design) -> dict[str, np.ndarray]:
    """The values of the model's `pm.Data`."""
    spec = design.spec
    data = {f"step_{name}": field for name, field in design.observed._asdict().items()}
    data |= {f"stock_{name}": np.asarray(field) for name, field in design.series._asdict().items()}
    for name, prior in spec.priors.items():
        data |= {f"{name}_prior_{key}": np.asarray(value) for key, value in prior.numbers().items()}
    if spec.has_states:
        data["transition_prior"] = transition_concentration(spec)
    return {name: x if name == "step_index" else x.astype(float) for name, x in data.items()}


def structure(design: Design) -> str:
    """Equal for designs that differ only in `model_data`, and so share their compiled code."""
    spec = design.spec
    priors = {name: (p.dist, p.support(spec.parameters[name].bounds)) for name, p in spec.priors.items()}
    sizes = {dim: len(labels) for dim, labels in design.coords.items() if dim not in OPEN_DIMS}
    return repr((spec.ogive.driver, spec.terms, spec.parameters, spec.effects, priors, sizes))
