"""The scale on which NUTS moves the year effects. It changes the speed of sampling, and not the posterior.

A non-centred effect ties every year to its standard deviation once the data pin the years down, and a centred one
has a funnel when they do not. With `c` the noise through which the data see one year's effect, the sampler moves
`u` in `z = c u / sqrt(sd^2 + c^2)`, which is non-centred for `sd` below `c` and centred above it. Mortality's
mean is handed over to the years in the same measure.
"""

from ..dynamics.arrays import Array, namespace
from .process import Values
from .spec import Spec

NOISE = {"mortality_z": 0.3, "survey_z": 0.2}


def standardised(spec: Spec, name: str, moved: Array, theta: Values, typical_p3: Array) -> tuple[Array, Array]:
    """The effect `z` (..., year) from what the sampler moves, and the derivative of the one in the other."""
    if name not in NOISE:
        return moved, 1.0
    sd = theta[spec.effects[name].scale][..., None]
    variance = sd * sd + NOISE[name] ** 2
    slope = NOISE[name] * variance**-0.5
    if name != "mortality_z" or spec.parameters["p3"].dims:
        return slope * moved, slope
    return slope * moved + namespace(moved).log(typical_p3 / theta["p3"][..., None]) * sd / variance, slope
