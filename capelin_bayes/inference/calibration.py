"""Simulate from known parameters, refit, and see whether they come back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..data.stock import Stock
from ..errors import CapelinError, SpecError
from ..model.design import Design, make_design
from ..model.draws import Draws, dimensions, draw_effects, draw_prior, take
from ..model.replicates import replicate
from ..model.variants import Variant, variant
from ..results import NOT_CONVERGED, SIMULATED, Result, intervals, joined, labelled
from .diagnostics import columns
from .fit import Fit, fit_design
from .jobs import Outcome, run_jobs, running_options
from .sampling import Sampler

type Truths = Callable[[np.random.Generator], Draws]

MAX_REPLICATES = 10_000
_FIELDS = ["true", "median", "q05", "q95", "sd", "rank"]
_LEAST_LEFT, _ATTEMPTS = 0.1, 2000


@dataclass(frozen=True, eq=False, repr=False)
class Recovery(Result):
    table: pd.DataFrame
    """By replicate and parameter: the truth, the estimate, and `rank`, the share of draws below the truth."""
    refits: pd.DataFrame
    """By replicate: diagnostics, the mean probability given to the true state, and how often it was `redrawn`."""
    note: str

    def summary(self) -> pd.DataFrame:
        """`bias` is the mean error of the median; `p_uniform` tests the ranks (Kolmogorov-Smirnov)."""
        cells = self.table.assign(error=self.table["median"] - self.table["true"])
        groups = cells.assign(covered=cells["true"].between(cells["q05"], cells["q95"])).groupby(
            "parameter", sort=False
        )
        table = {
            "bias": groups["error"].mean(),
            "bias_se": groups["error"].sem(),
            "posterior_sd": groups["sd"].mean(),
            "coverage_90": groups["covered"].mean(),
            "p_uniform": groups["rank"].apply(lambda ranks: stats.kstest(ranks, "uniform").pvalue),
        }
        return labelled(pd.DataFrame(table), self.note)

    @property
    def verdict(self) -> str:
        coverage, redrawn = self.summary()["coverage_90"], self.refits["redrawn"].sum()
        return (
            f"In {len(self.refits)} simulated stocks the 90% intervals hold the truth {coverage.mean():.0%} "
            f"of the time; least often for {coverage.idxmin()} ({coverage.min():.0%})."
        ) + (f" {redrawn} more were discarded, as the catches fished out a cohort." if redrawn else "")


def self_test(fit: Fit, replicates: int = 20, **settings: Any) -> Recovery:
    """Each replicate's truth is a posterior draw, with new year effects and states.

    Bias here includes the pull of the prior. `settings` override the fit's, or are those of `run_jobs`.
    """
    running = running_options(settings)

    def draw(rng: np.random.Generator) -> Draws:
        truth = take(fit.theta, rng.integers(len(fit.theta["nu"]), size=1))
        return truth | draw_effects(fit.spec, truth, fit.design.years.size, rng)

    return _recovery(fit.design, draw, replicates, fit.sampler.updated(**settings), fit.note, running)


def calibrate(data: Stock, spec: Variant, replicates: int = 100, *, seed: int = 1, **settings: Any) -> Recovery:
    """Simulation-based calibration: each truth comes from the prior, so a correct sampler gives uniform ranks."""
    running = running_options(settings)
    design = make_design(data, variant(spec))
    sampler = Sampler.of(design.spec, seed=seed, **settings)
    return _recovery(design, lambda rng: draw_prior(design, 1, rng), replicates, sampler, "", running)


def recover(simulated: Design, truth: Draws, path: np.ndarray, sampler: Sampler) -> Outcome:
    fit = fit_design(simulated, sampler)
    draws, true = _estimated(simulated, fit.theta).to_numpy(), _estimated(simulated, truth).to_numpy()[0]
    found = [
        true,
        *intervals(draws, parameter=range(true.size)).to_numpy().T,
        draws.std(axis=0),
        (draws < true).mean(axis=0),
    ]
    outcome = {"values": np.column_stack(found), **fit.diagnostics().figures()}
    if simulated.spec.has_states:
        outcome["true_state_probability"] = fit.state_probabilities().to_numpy()[np.arange(path.size), path].mean()
    return outcome


def least_left(design: Design) -> float:
    """The smallest ratio of a cohort's count to its catch in the year before."""
    counts, caught = design.observed.counts, design.observed.catch.sum(axis=-1)
    fished = (caught > 0) & (counts >= 0)
    return float(np.min(counts[fished] / caught[fished], initial=np.inf))


def _simulate(design: Design, draw: Truths, rng: np.random.Generator) -> tuple[Design, Draws, np.ndarray, int]:
    """A stock, its truth and states, and the number of stocks discarded because the real catches fished them out.

    The rule looks at the simulated data alone, so each kept stock's posterior, and the law of the ranks, is unchanged.
    """
    least = min(_LEAST_LEFT, least_left(design))
    for redrawn in range(_ATTEMPTS):
        truth = draw(rng)
        simulated, path = replicate(design, truth, rng)
        if least_left(simulated) >= least:
            return simulated, truth, path, redrawn
    raise CapelinError(
        f"{design.stock.name}: its catches fished out a cohort in each of {_ATTEMPTS:,} stocks simulated from "
        f"{design.spec.name}. Check the unit of the catch, and the priors of p2 and p3."
    )


def _recovery(
    design: Design, draw: Truths, replicates: int, sampler: Sampler, note: str, running: dict[str, Any]
) -> Recovery:
    if not 2 <= replicates <= MAX_REPLICATES:
        raise SpecError(f"replicates must be from 2 to {MAX_REPLICATES:,}, not {replicates}.")
    jobs, redrawn = {}, []
    for i in range(replicates):
        own = sampler.child("replicate", i)
        simulated, truth, path, discarded = _simulate(design, draw, own.rng("replicate"))
        jobs[i] = simulated, truth, path, own
        redrawn.append(discarded)
    outcomes, names = run_jobs(recover, jobs, label="Simulated stocks", **running), _estimated(design, truth).columns
    table = pd.concat(
        {i: pd.DataFrame(o.pop("values"), names, _FIELDS) for i, o in outcomes.items()}, names=["replicate"]
    )
    refits = pd.DataFrame.from_dict(outcomes, orient="index").rename_axis("replicate")
    refits["redrawn"] = pd.Series(redrawn)
    failed = int((~refits["converged"]).sum())
    note = joined(SIMULATED, note, f"{NOT_CONVERGED}: {failed} of {len(refits)} refits" if failed else "")
    return Recovery(labelled(table, note), labelled(refits, note), note)


def _estimated(design: Design, theta: Draws) -> pd.DataFrame:
    names = [name for name, prior in design.spec.priors.items() if prior.dist != "fixed"]
    names += ["transition"] * design.spec.has_states
    return columns({name: theta[name] for name in names}, dimensions(design.spec), design.coords)
