"""The Bayesian state-space fit that Pope (2003) suggests, for a stock that loses its spawners."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..advice.observations import recruited
from ..data.stock import Stock
from ..dynamics.ogive import logistic_ogive
from ..errors import DataError
from ..results import intervals
from ..sampling.posterior import Posterior, sample_model
from .conversions import projector
from .protomoments import POWERS, growth_matrix, moments


@dataclass(frozen=True, eq=False, repr=False)
class MomentFit(Posterior):
    observed: pd.Series

    def table(self) -> pd.DataFrame:
        """By year, in billions: the fish older than the recruits, as surveyed and as the model expects them."""
        return self.label(intervals(self.draws("expected"), year=self.observed.index).assign(observed=self.observed))


def polynomial_error(data: Stock, p1: float, p2: float) -> pd.DataFrame:
    """By year: the relative error of the polynomial ogive in the maturing biomass, and in the immature numbers."""
    fish, length, scale = _setting(data)
    numbers, ogive = fish.sum(axis=1), logistic_ogive(length, p1, p2)
    total, exact = moments(numbers, length, scale), moments(numbers * ogive, length, scale)
    rough = total @ (projector(length, scale, _typical(fish)) @ ogive).T
    errors = {
        "maturing_biomass": rough[:, 3] / exact[:, 3] - 1,
        "immature_numbers": (total - rough)[:, 0] / (total - exact)[:, 0] - 1,
    }
    return data.label(pd.DataFrame(errors, pd.Index(data.years, name="year")))


def fit_moments(data: Stock, **settings: Any) -> MomentFit:
    """The state is the five moments of ages 2 and up. `settings` are those of `fit`.

    Each year it loses its maturing fish through the polynomial ogive, then the reported catch and a mortality that
    varies by year; it grows, and gains the surveyed recruits. The survey has an error by year. It sees the older
    fish's number and first two moments about their usual length, each as a share of the year before's stock: that is
    linear, so a polynomial that overshoots does no harm.
    """
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    fish, length, scale = _setting(data)
    if not data.surveyed.all() or len(fish) < 8:
        raise DataError(
            f"{data.name}: the moment model needs 8 or more surveys without a gap. Choose some with `between`."
        )
    young, old = moments(fish[:, 0], length, scale), moments(fish[:, 1:].sum(axis=1), length, scale)
    total = (young + old)[:-1, :1]
    unfished = np.exp(-data.cohorts()[1].sel(age=slice(2, None)).sum(["age", "month"]).values[:-1] / total[:, 0])
    usual = np.mean(old[:, 1].sum() / old[:, 0].sum())
    about = np.array([[1, 0, 0, 0, 0], [-usual, 1, 0, 0, 0], [usual**2, -2 * usual, 1, 0, 0]]).T
    seen = old[1:] @ about / total
    with pm.Model(coords={"year": data.years, "step": data.years[1:], "seen": ["number", "first", "second"]}) as model:
        p1, p2 = pm.LogNormal("p1", np.log(0.5), 0.5), pm.Normal("p2", 14, 1)
        growth = growth_matrix(
            pm.LogNormal("l_infinity", np.log(length[-1]), 0.15), pm.LogNormal("k", np.log(0.4), 0.4), scale
        )
        lost = pt.dot(projector(length, scale, _typical(fish)), logistic_ogive(length, p1, p2))
        swing = pm.HalfNormal("mortality_sd", 0.5) * pm.Normal("mortality_z", dims="step")
        alive = unfished * pt.exp(-12 * pm.LogNormal("p3", np.log(0.05), 0.7) * pt.exp(swing))
        coverage = pt.exp(pm.HalfNormal("survey_sd", 0.2) * pm.Normal("survey_z", dims="year"))[:, None]
        older = (
            pytensor.scan(
                lambda recruits, share, before, step: share * (step * (before + recruits)).sum(axis=1),
                sequences=[(young / coverage)[:-1], alive],
                outputs_info=[old[0] / coverage[0]],
                non_sequences=[growth @ (np.eye(POWERS.size) - lost)],
                return_updates=False,
            )
            * coverage[1:]
        )
        pm.Deterministic("expected", older[:, 0], dims="step")
        noise = pm.LogNormal("error_sd", np.log(0.5 * seen.std(axis=0)), 0.3, dims="seen")
        pm.StudentT("moments", nu=4, mu=older @ about / total, sigma=noise, observed=seen, dims=("step", "seen"))
    shown = ["p1", "p2", "p3", "l_infinity", "k", "mortality_sd", "survey_sd"]
    # The survey errors mix slowly: the usual 2,000 draws leave their ESS at about the verdict's limit.
    posterior = sample_model(model, "Proto-moment dynamics", shown, data.note, **{"draws": 4000} | settings)
    return MomentFit(**vars(posterior), observed=pd.Series(old[1:, 0], data.years[1:]))


def _setting(data: Stock) -> tuple[np.ndarray, np.ndarray, float]:
    fish = recruited(data).values
    return fish, data.numbers.length.values, float(_typical(fish) @ data.numbers.length.values)


def _typical(fish: np.ndarray) -> np.ndarray:
    """The mean of the years' length distributions."""
    return np.nanmean(fish.sum(axis=1) / fish.sum(axis=(1, 2))[:, None], axis=0)
