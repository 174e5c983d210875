"""What the data inform, and what rests on the prior."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import psense

from ..model import prediction
from ..model.draws import Draws, dimensions, draw_prior, log_prior
from ..model.priors import unbounded
from ..results import Result, labelled
from .diagnostics import columns
from .fit import Fit

SENSITIVE = 0.05
"""The threshold of Kallioinen et al. (2024), Statistics and Computing 34, 57."""
INFORMED = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    table: pd.DataFrame
    prior: pd.DataFrame
    """Draws, a column for each parameter."""
    posterior: pd.DataFrame
    note: str

    def summary(self) -> pd.DataFrame:
        """`contraction` is the share of the prior's variance that the data removed, on the sampler's scale."""
        return self.table

    @property
    def verdict(self) -> str:
        weak = ", ".join(self.table.index[self.table["contraction"] < INFORMED])
        if not weak:
            return "The data remove at least half of the prior variance of every parameter."
        return f"Mostly prior, since the data remove under half of the prior variance: {weak}."


def sensitivity(fit: Fit) -> Sensitivity:
    """Power-scale the priors and the likelihood, and set each prior against its posterior. Nothing is refitted."""
    design, spec = fit.design, fit.spec
    density = log_prior(spec, fit.theta)
    names = [name for name in density if name in spec.parameters]

    def flat(theta: Draws, free: bool = False) -> pd.DataFrame:
        bounds = {name: spec.priors[name].support(spec.parameters[name].bounds) for name in names}
        values = {name: unbounded(theta[name], bounds[name]) if free else theta[name] for name in names}
        return columns(values, dimensions(spec), design.coords)

    def group(values: np.ndarray, *dims: str) -> xr.Dataset:
        return xr.Dataset({"x": (("chain", "draw", *dims), values.reshape(fit.sampler.chains, -1, *values.shape[1:]))})

    prior = draw_prior(design, 10_000, fit.sampler.rng("sensitivity"))
    before, after = flat(prior), flat(fit.theta)
    groups = {
        "posterior": group(after.to_numpy(), "parameter"),
        "log_prior": group(np.column_stack(list(density.values())).sum(axis=1)),
        # The yearly terms of `idata` are conditional on each other, so their sum is not the likelihood.
        "log_likelihood": group(prediction.smoothing(design, fit.theta).log_likelihood),
    }
    tree = xr.DataTree.from_dict(groups)
    table = pd.DataFrame({"prior_median": before.median(), "posterior_median": after.median()})
    table["contraction"] = 1 - flat(fit.theta, free=True).var() / flat(prior, free=True).var()
    for part in ("prior", "likelihood"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "DataTree.ds is deprecated")  # raised within ArviZ
            table[f"{part}_sensitivity"] = psense(tree, group=part)["x"].values
    pulled, informed = (table[f"{part}_sensitivity"] >= SENSITIVE for part in ("prior", "likelihood"))
    table["diagnosis"] = np.select(
        [table["contraction"] < INFORMED, pulled & informed, pulled],
        ["mostly prior", "prior and data both pull", "the prior pulls"],
        "informed by the data",
    )
    return Sensitivity(labelled(table, fit.note), before, after, fit.note)
