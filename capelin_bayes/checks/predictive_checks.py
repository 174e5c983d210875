"""Posterior predictive checks of the cohorts' apparent survival."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..fitting.fit import Fit
from ..model.design import Design
from ..model.gamma import UNSEEN
from ..model.graphs import thinned
from ..model.latent_records import LatentRecords
from ..results import Result, intervals, labelled
from .latent_stocks import simulated_stocks


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveChecks(Result):
    observed: pd.Series
    replicated: pd.DataFrame
    """A row for each replicate, and a column for each statistic."""
    note: str

    def summary(self) -> pd.DataFrame:
        """`p_value` is the share of replicates above the observed statistic; near 0 or 1 shows a misfit."""
        table = intervals(self.replicated.to_numpy(), statistic=self.replicated.columns)
        table.insert(0, "observed", self.observed)
        above = self.replicated.gt(self.observed).mean() + self.replicated.eq(self.observed).mean() / 2
        return labelled(table.assign(p_value=above), self.note)

    @property
    def verdict(self) -> str:
        p = self.summary()["p_value"]
        odd = list(p.index[(p < 0.025) | (p > 0.975)])
        head = f"{len(odd)} of {len(p)} statistics of log survival lie outside the replicates' 95% range"
        return head + (f": {'; '.join(odd)}." if odd else ".")


def predictive_checks(fit: Fit, replicates: int = 1000) -> PredictiveChecks:
    """Set the data beside data simulated from the fit.

    The simulations get new year effects, since the fitted ones would reproduce any data. Those of a latent stock are
    whole new stocks.

    Args:
        fit: A fit, from `cb.fit` or `load_fit`.
        replicates: The number of simulated data sets.

    Example:
        >>> cb.predictive_checks(fit, 200)
    """
    design, rng = fit.design, fit.sampler.rng("checks")
    theta = thinned(fit.theta | {"path": fit.paths}, replicates)
    records = fit.effects.records(fit.effects.fresh(theta, rng))
    if isinstance(records, LatentRecords):
        counts = simulated_stocks(records, rng)["counts"]
    else:
        counts = records.replicate(theta["path"], rng)
    observed = _statistics(design, design.observed.counts[None]).iloc[0].dropna()
    replicated = _statistics(design, counts)[observed.index]
    return PredictiveChecks(observed, replicated.fillna(0), fit.note)


def _log_survival(design: Design, counts: np.ndarray) -> np.ndarray:
    """(replicate, year, age)."""
    steps = design.observed
    limit, log = steps.limit[:, None], np.full((len(counts), design.years.size, counts.shape[-1]), np.nan)
    log[:, design.scored] = np.log(np.maximum(counts, limit))
    if design.is_latent:
        return log[:, 1:, 1:] - log[:, :-1, :-1]
    log[:, design.scored] -= np.log(np.maximum(steps.numbers.sum(axis=-1), limit))
    return log


def _statistics(design: Design, counts: np.ndarray) -> pd.DataFrame:
    survival, ages = _log_survival(design, np.where(counts == UNSEEN, np.nan, counts)), design.coords["age"]
    ages = ages[: survival.shape[-1]]
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an age without counts gives NaN
        z = (survival - np.nanmean(survival, axis=1, keepdims=True)) / np.nanstd(survival, axis=1, keepdims=True)
        for a, age in enumerate(ages):
            for name, reduce in (("mean", np.nanmean), ("sd", np.nanstd), ("min", np.nanmin), ("max", np.nanmax)):
                found[f"{name}, age {age}"] = reduce(survival[..., a], axis=1)
            found[f"lag-one correlation, age {age}"] = np.nanmean(z[:, 1:, a] * z[:, :-1, a], axis=1)
            if a:
                found[f"correlation of ages {ages[a - 1]} and {age}"] = np.nanmean(z[..., a - 1] * z[..., a], axis=1)
    return pd.DataFrame(found)
