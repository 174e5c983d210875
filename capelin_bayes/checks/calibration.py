"""Simulate from known parameters, refit, and see whether they come back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..data.stock import Stock
from ..errors import CapelinError, SpecError
from ..fitting.fit import Fit, fit_design
from ..markov import chain
from ..model import graphs
from ..model.counts import LIKELIHOOD
from ..model.design import Design, make_design
from ..model.gamma import UNSEEN
from ..model.graphs import Draws
from ..model.latent import NUMBERS
from ..model.records import Records
from ..model.variants import Variant
from ..results import NOT_CONVERGED, SIMULATED, Result, intervals, joined, labelled
from ..sampling.jobs import Outcome, run_jobs, running_options
from ..sampling.samples import described
from ..sampling.settings import Sampler
from .latent_stocks import other_data, simulated_stocks, with_simulated_data

type Truths = Callable[[int, np.random.Generator], Draws]

MAX_REPLICATES = 10_000
_FIELDS = ["true", "median", "q05", "q95", "sd", "rank"]
_LEAST_LEFT, _ATTEMPTS, _BATCH = 0.1, 2000, 50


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
    """Simulate stocks from the fit, and see whether refits recover their truth.

    Each truth is a posterior draw, with new year effects and states. Bias here includes the pull of the prior.

    Args:
        fit: A fit, from `cb.fit` or `load_fit`.
        replicates: The number of simulated stocks.
        settings: Sampler settings as for `cb.fit`, and an `executor`, a `checkpoint` folder or `progress`.

    Example:
        >>> cb.self_test(fit, 2, **quick)
    """
    running = running_options(settings)

    def draw(size: int, rng: np.random.Generator) -> Draws:
        return fit.effects.fresh(graphs.take(fit.theta, rng.integers(len(fit.paths), size=size)), rng)

    return _recovery(fit.design, draw, replicates, fit.sampler.updated(**settings), fit.note, running)


def calibrate(data: Stock, spec: Variant, replicates: int = 100, *, seed: int = 1, **settings: Any) -> Recovery:
    """Simulation-based calibration: each truth comes from the prior, so a correct sampler gives uniform ranks.

    Args:
        data: The stock, from `load_data`.
        spec: A variant's name, a TOML file, a specification, or a model function.
        replicates: The number of simulated stocks.
        seed: The same seed gives the same results.
        settings: Sampler settings as for `cb.fit`, and an `executor`, a `checkpoint` folder or `progress`.

    Example:
        >>> cb.calibrate(data, "pooled", 3, **quick)
    """
    running = running_options(settings)
    design = make_design(data, spec)
    causes = [rv for rv in design.model.free_RVs if rv.name != NUMBERS] if design.is_latent else None
    sampler = Sampler.of(design.spec, seed=seed, **settings)
    return _recovery(
        design, partial(graphs.draw_prior, design.model, variables=causes), replicates, sampler, "", running
    )


def recover(simulated: Design, truth: Draws, path: np.ndarray, sampler: Sampler) -> Outcome:
    fit = fit_design(simulated, sampler)
    names = [name for name in fit.samples.free if fit.samples.is_parameter(name)]
    names = ["transition" if name == "transition_weight" and "transition" in truth else name for name in names]
    table, known = fit.samples.columns(names), fit.samples.columns(names, truth)
    if simulated.is_latent:  # and what the advice rests on: the numbers in the last year
        last = fit.design.coords["age"].size
        table, known = (
            x.join(fit.samples.columns([NUMBERS], theta).iloc[:, -last:])
            for x, theta in ((table, None), (known, truth))
        )
    draws, true = table.to_numpy(), known.to_numpy()[0]
    found = [
        true,
        *intervals(draws, parameter=range(true.size)).to_numpy().T,
        draws.std(axis=0),
        (draws < true).mean(axis=0),
    ]
    outcome = {
        "values": np.column_stack(found),
        "names": np.array(table.columns, dtype=str),
        **fit.diagnostics().figures(),
    }
    if fit.has_states:
        outcome["true_state_probability"] = fit.state_probabilities().to_numpy()[np.arange(path.size), path].mean()
    return outcome


def least_left(design: Design) -> float:
    """The smallest ratio of a cohort's count to its catch in the year before."""
    counts, caught = design.observed.counts, design.observed.catch.sum(axis=-1)
    fished = (caught > 0) & (counts >= 0)
    return float(np.min(counts[fished] / caught[fished], initial=np.inf))


def replicate(
    design: Design, truth: Records, rng: np.random.Generator, path: np.ndarray | None = None
) -> tuple[Design, np.ndarray]:
    """The design with counts, and any states' biomass, drawn from one draw of the model; and the states.

    Each step starts from the fish that the real survey saw.
    """
    if path is None:
        first = chain.choose(np.ones(truth["transition"].shape[:2]), rng)
        path = chain.run(first, truth["transition"], design.years.size - 1, rng)[0]
    changed = {"step_counts": np.nan_to_num(truth.replicate(path[None], rng)[0], nan=UNSEEN)}
    if "state_sd" in truth:
        centre, sd = np.log(truth.theta["state_biomass"][0]), truth["state_sd"][0]
        changed["stock_log_biomass"] = rng.normal(centre[path], sd[path]) + truth["state_error"][0]
    return replace(design.with_data(**changed), stock=replace(design.stock, simulated=True)), path


def _truths(design: Design, draw: Truths, rng: np.random.Generator) -> Iterator[Records]:
    while True:
        theta = graphs.completed(design.model, draw(_BATCH, rng))
        dims = described(design.model, theta)["dims"]
        yield from (Records(graphs.take(theta, slice(i, i + 1)), dims, design.observed) for i in range(_BATCH))


def _simulate(
    design: Design, truths: Iterator[Records], rng: np.random.Generator
) -> tuple[Design, Draws, np.ndarray, int]:
    """A stock, its truth and states, and the number of stocks discarded because the real catches fished them out.

    The rule looks at the simulated data alone, so each kept stock's posterior, and the law of the ranks, is unchanged.
    """
    least = min(_LEAST_LEFT, least_left(design))
    for redrawn, truth in zip(range(_ATTEMPTS), truths, strict=False):
        simulated, path = replicate(design, truth, rng)
        if least_left(simulated) >= least:
            return simulated, truth.theta, path, redrawn
    raise CapelinError(
        f"{design.stock.name}: its catches fished out a cohort in each of {_ATTEMPTS:,} stocks simulated from "
        f"{design.name}. Check the unit of the catch, and the priors of p2 and p3."
    )


def _latent_stocks(
    design: Design, draw: Truths, rng: np.random.Generator
) -> Iterator[tuple[Design, Draws, np.ndarray, int]]:
    """As `_simulate` gives them. The model's density is that of stocks that bore their catch, so those are kept."""
    redrawn = 0
    while redrawn < 10 * _ATTEMPTS:
        theta = draw(_BATCH, rng) | {NUMBERS: np.zeros((_BATCH, design.years.size, design.coords["age"].size))}
        theta = graphs.completed(design.model, theta)
        records = design.latent_records(theta, described(design.model, theta)["dims"])
        stocks = simulated_stocks(records, rng)
        for i in range(_BATCH):
            stock = graphs.take(stocks, slice(i, i + 1))
            if stock["bore"][0]:
                truth = graphs.take(theta, slice(i, i + 1)) | {NUMBERS: stock[NUMBERS]}
                yield with_simulated_data(design, records, stock, truth, rng), truth, stock["path"][0], redrawn
            redrawn = 0 if stock["bore"][0] else redrawn + 1
    raise CapelinError(f"{design.stock.name}: its catches fished out every stock simulated from {design.name}.")


def _recovery(
    design: Design, draw: Truths, replicates: int, sampler: Sampler, note: str, running: dict[str, Any]
) -> Recovery:
    if not 2 <= replicates <= MAX_REPLICATES:
        raise SpecError(f"replicates must be from 2 to {MAX_REPLICATES:,}, not {replicates}.")
    model = design.model
    own_chain = "recorded_transition" in model.named_vars and "recorded_state_sd" not in model.named_vars
    others = None in other_data(design).values() if design.is_latent else len(model.observed_RVs) > 1
    if others or own_chain or {x.name for x in model.potentials} - set(LIKELIHOOD):
        raise SpecError(
            f"Model {design.name!r} has data besides the counts and the biomass of cb.hidden_states, and only those "
            "can be simulated. Test the model without the other data."
        )
    jobs, redrawn, truths = {}, [], _truths(design, draw, sampler.rng("truths"))
    stocks = _latent_stocks(design, draw, sampler.rng("truths"))
    for i in range(replicates):
        own = sampler.child("replicate", i)
        made = next(stocks) if design.is_latent else _simulate(design, truths, own.rng("replicate"))
        simulated, truth, path, discarded = made
        jobs[i] = simulated, truth, path, own
        redrawn.append(discarded)
    outcomes = run_jobs(recover, jobs, label="Simulated stocks", **running)
    table = pd.concat(
        {
            i: pd.DataFrame(o.pop("values"), pd.Index(o.pop("names"), name="parameter"), _FIELDS)
            for i, o in outcomes.items()
        },
        names=["replicate"],
    )
    refits = pd.DataFrame.from_dict(outcomes, orient="index").rename_axis("replicate")
    refits["redrawn"] = pd.Series(redrawn)
    failed = int((~refits["converged"]).sum())
    note = joined(SIMULATED, note, f"{NOT_CONVERGED}: {failed} of {len(refits)} refits" if failed else "")
    return Recovery(labelled(table, note), labelled(refits, note), note)
