"""Simulate from known parameters, refit, and see whether they come back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..data.stock import Stock
from ..errors import SpecError
from ..model.design import Design, make_design
from ..model.draws import Draws, dimensions, draw_effects, draw_prior, take, thinned
from ..model.replicates import replicate
from ..model.variants import Variant, variant
from ..results import NOT_CONVERGED, SIMULATED, Result, intervals, joined, labelled
from .diagnostics import columns
from .fit import Fit, fit_design
from .jobs import Outcome, run_jobs, running_options
from .sampling import Sampler

_FIELDS = ["true", "median", "q05", "q95", "sd", "rank"]


@dataclass(frozen=True, eq=False, repr=False)
class Recovery(Result):
    table: pd.DataFrame
    """By replicate and parameter: the truth, the estimate, and `rank`, the share of draws below the truth."""
    refits: pd.DataFrame
    """By replicate: diagnostics, and the mean probability given to the true state."""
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
        coverage = self.summary()["coverage_90"]
        return (
            f"In {len(self.refits)} simulated stocks the 90% intervals hold the truth {coverage.mean():.0%} "
            f"of the time; least often for {coverage.idxmin()} ({coverage.min():.0%})."
        )


def self_test(fit: Fit, replicates: int = 20, **settings: Any) -> Recovery:
    """Each replicate's truth is a posterior draw, with new year effects and states.

    Bias here includes the pull of the prior. `settings` override the fit's, or are those of `run_jobs`.
    """
    running = running_options(settings)
    _check_count(replicates, len(fit.paths))
    sampler, truths = fit.sampler.updated(**settings), thinned(fit.theta, replicates)
    truths |= draw_effects(fit.spec, truths, fit.design.years.size, sampler.rng("self-test"))
    return _recovery(fit.design, truths, sampler, fit.note, running)


def calibrate(data: Stock, spec: Variant, replicates: int = 100, *, seed: int = 1, **settings: Any) -> Recovery:
    """Simulation-based calibration: each truth comes from the prior, so a correct sampler gives uniform ranks."""
    running = running_options(settings)
    _check_count(replicates, 100_000)
    design = make_design(data, variant(spec))
    sampler = Sampler.of(design.spec, seed=seed, **settings)
    return _recovery(design, draw_prior(design, replicates, sampler.rng("calibration")), sampler, "", running)


def recover(design: Design, truth: Draws, sampler: Sampler) -> Outcome:
    simulated, path = replicate(design, truth, sampler.rng("replicate"))
    fit = fit_design(simulated, sampler)
    draws, true = _estimated(design, fit.theta).to_numpy(), _estimated(design, truth).to_numpy()[0]
    found = [
        true,
        *intervals(draws, parameter=range(true.size)).to_numpy().T,
        draws.std(axis=0),
        (draws < true).mean(axis=0),
    ]
    outcome = {"values": np.column_stack(found), **fit.diagnostics().figures()}
    if design.spec.has_states:
        outcome["true_state_probability"] = fit.state_probabilities().to_numpy()[np.arange(path.size), path].mean()
    return outcome


def _recovery(design: Design, truths: Draws, sampler: Sampler, note: str, running: dict[str, Any]) -> Recovery:
    jobs = {i: (design, take(truths, slice(i, i + 1)), sampler.child("replicate", i)) for i in range(len(truths["nu"]))}
    outcomes, names = run_jobs(recover, jobs, label="Simulated stocks", **running), _estimated(design, truths).columns
    table = pd.concat(
        {i: pd.DataFrame(o.pop("values"), names, _FIELDS) for i, o in outcomes.items()}, names=["replicate"]
    )
    refits = pd.DataFrame.from_dict(outcomes, orient="index").rename_axis("replicate")
    failed = int((~refits["converged"]).sum())
    note = joined(SIMULATED, note, f"{NOT_CONVERGED}: {failed} of {len(refits)} refits" if failed else "")
    return Recovery(labelled(table, note), labelled(refits, note), note)


def _estimated(design: Design, theta: Draws) -> pd.DataFrame:
    names = [name for name, prior in design.spec.priors.items() if prior.dist != "fixed"]
    names += ["transition"] * design.spec.has_states
    return columns({name: theta[name] for name in names}, dimensions(design.spec), design.coords)


def _check_count(replicates: int, most: int) -> None:
    if not 2 <= replicates <= most:
        raise SpecError(f"replicates must be from 2 to {most:,}, not {replicates}.")
