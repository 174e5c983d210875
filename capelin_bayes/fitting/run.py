"""Sampling a design's model."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import SpecError
from ..model.counts import log_posterior
from ..model.design import Design
from ..model.scales import better_scales
from ..sampling.density import Density
from ..sampling.diagnostics import Diagnostics
from ..sampling.nuts import sample
from ..sampling.samples import Samples
from ..sampling.settings import Sampler

_MOST_FOR_LOW_RANK = 150


def density_of(design: Design, extra: Any = 0.0, loose: np.ndarray | None = None) -> Density:
    """`extra` is added to the log density. It may undo the counts of the `loose` steps."""
    if loose is None and isinstance(extra, float) and not extra and "density" in vars(design):
        return vars(design).pop("density")
    return Density(design.model, better_scales(design.model, loose), log_posterior(design.model) + extra)


def compile_together(designs: Sequence[Design], progress: bool) -> None:
    """Side by side, where each `run` would compile its own in turn."""
    with suppress(Exception):  # `run` meets the same fault, and says what it is
        from ..sampling.cache import prepare

        densities = {design.name: density_of(design) for design in designs}
        for design in designs:
            vars(design)["density"] = densities[design.name]  # for its run, since building one takes seconds
        prepare({name: density for name, density in densities.items() if density.key is not None}, progress)


def run(
    design: Design, sampler: Sampler, *, extra: Any = 0.0, loose: Any = None, **how: Any
) -> tuple[Samples, Diagnostics]:
    """`how` is as for `sample`."""
    design.model  # noqa: B018  Its errors name the model already.
    try:
        density = density_of(design, extra, loose)
        # Learning the correlations pays for the ogives of hidden states, but slows larger models and some others.
        learn = "recorded_transition" in design.model.named_vars and density.size <= _MOST_FOR_LOW_RANK
        return sample(density, sampler, design.stock.note, adaptation="low_rank" if learn else "diag", **how)
    except SpecError as error:
        raise SpecError(f"Variant {design.name!r} on {design.stock.name}: {error}") from error
