"""Leave-one-year-out cross-validation."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from arviz_stats.utils import ELPDDataLOO
from scipy.special import logsumexp

from ..model.design import Design
from ..model.draws import Draws
from ..results import NOT_CONVERGED, joined, labelled
from .diagnostics import diagnose_columns
from .jobs import Outcome, run_jobs
from .sampling import Sampler, sample_with_retries

if TYPE_CHECKING:
    from .integration import Densities

PARTICLES = 24


class Pointwise(NamedTuple):
    log_likelihood: np.ndarray
    """(draw, step): each year's integrated log density."""
    table: pd.DataFrame
    """By year: elpd, lpd, pareto_k, refitted and converged."""


@dataclass(kw_only=True, repr=False)
class Loo(ELPDDataLOO):
    """ArviZ's result, so `az.compare` and `az.plot_khat` take it. A refitted year has a Pareto k of 0."""

    table: pd.DataFrame
    note: str = ""

    def __str__(self) -> str:
        refitted = ", ".join(map(str, self.table.index[self.table["refitted"]])) or "none"
        return "\n".join(filter(None, [self.note, super().__str__(), f"Years refitted exactly: {refitted}."]))

    __repr__ = __str__


def good_k(draws: int) -> float:
    return min(1 - 1 / np.log10(draws), 0.7)


def importance_loo(design: Design, theta: Draws, sampler: Sampler) -> Pointwise:
    """Pareto-smoothed importance sampling."""
    whole, scored = (x[:, design.scored] for x in _integrated(design, theta, sampler))
    rows = []
    for left_out, density in zip(whole.T, scored.T, strict=True):
        log_weights, k = _smoothed(left_out, sampler.chains)
        elpd = logsumexp(log_weights + density) - logsumexp(log_weights)
        rows.append({"elpd": elpd, "lpd": _log_mean(density), "pareto_k": k})
    table = pd.DataFrame(rows, index=pd.Index(design.years[design.scored], name="year"))
    return Pointwise(whole, table.assign(refitted=False, converged=True))


def with_refits(design: Design, sampler: Sampler, table: pd.DataFrame, **running: Any) -> pd.DataFrame:
    """Replace each year whose Pareto k is too high by an exact refit without it."""
    high = ~(table["pareto_k"] <= good_k(sampler.chains * sampler.draws)) & ~table["refitted"]
    jobs = {design.years[t]: (design, sampler, int(t)) for t in design.scored[high.to_numpy()]}
    table = table.copy()
    for year, outcome in run_jobs(refit_without, jobs, label=f"LOO refits of {design.spec.name}", **running).items():
        table.loc[year, ["elpd", "refitted", "converged"]] = float(outcome["elpd"]), True, bool(outcome["converged"])
    return table


def refit_without(design: Design, sampler: Sampler, t: int) -> Outcome:
    """A refit estimates one mean, so R-hat and ESS are those of the held-out density. A short run usually serves."""
    reduced, sampler = design.without(t), sampler.child("refit", t)
    for thin in sorted({1, sampler.thin}):
        samples, sampler = sample_with_retries(reduced, replace(sampler, thin=thin))
        density = _integrated(reduced, samples.theta, sampler).scored_ages[:, t]
        verdict = diagnose_columns(pd.DataFrame({"density": density}), samples, sampler)
        if verdict.ok:
            break
    return {"elpd": _log_mean(density), **verdict.figures()}


def loo_result(table: pd.DataFrame, draws: int, note: str) -> Loo:
    note = joined(note, "" if table["converged"].all() else f"a LOO refit is {NOT_CONVERGED}")
    elpd, k = table["elpd"], table["pareto_k"].mask(table["refitted"], 0.0)

    def by_step(series: pd.Series) -> xr.DataArray:
        return xr.DataArray(series.to_numpy(), coords={"step": table.index.to_numpy()}, name=series.name)

    return Loo(
        elpd=float(elpd.sum()),
        se=standard_error(elpd.to_numpy()),
        p=float((table["lpd"] - elpd).sum()),
        n_samples=draws,
        n_data_points=len(table),
        scale="log",
        warning=not (k <= good_k(draws)).all(),
        good_k=good_k(draws),
        elpd_i=by_step(elpd),
        pareto_k=by_step(k),
        influence_pareto_k=by_step(table["pareto_k"]),
        table=labelled(table.drop(columns="lpd"), note),
        note=note,
    )


def standard_error(terms: np.ndarray) -> float:
    """Of a sum of yearly scores."""
    return float(np.sqrt(len(terms) * np.var(terms, ddof=1))) if len(terms) > 1 else np.nan


def _integrated(design: Design, theta: Draws, sampler: Sampler) -> "Densities":
    from .integration import integrated  # importing it compiles it, which a first fit need not wait for

    return integrated(design, theta, PARTICLES, sampler.rng("loo"))


def _log_mean(log_values: np.ndarray) -> float:
    return float(logsumexp(log_values) - np.log(len(log_values)))


def _smoothed(log_density: np.ndarray, chains: int) -> tuple[np.ndarray, float]:
    density = np.exp(log_density - log_density.max()).reshape(chains, -1)
    efficiency = float(array_stats.ess(density, method="mean", relative=True))
    try:
        log_weights, k = array_stats.psislw(log_density, r_eff=efficiency)
    except ValueError:  # too few draws, or a flat tail
        return -log_density, np.inf
    return log_weights, float(k)
