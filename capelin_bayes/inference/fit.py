"""Fitting a variant, and the fit that results."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ..data.stock import Stock
from ..errors import ConvergenceWarning
from ..model import prediction
from ..model.design import Design, make_design
from ..model.draws import Draws, derived, dimensions
from ..model.replicates import replicate_counts
from ..model.spec import Spec
from ..model.variants import Variant, variant
from ..model.version import versions
from ..results import Result, intervals, labelled
from . import estimates, storage
from .diagnostics import Diagnostics, columns, diagnose
from .groups import arviz_groups
from .loo import Loo, Pointwise, importance_loo, loo_result, with_refits
from .sampling import Sampler, Samples, sample_with_retries
from .states import States


def fit(
    data: Stock,
    spec: Variant = "hmm",
    *,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
) -> "Fit":
    """Sample a variant, given by name, TOML file or specification. Warns if the fit does not converge.

    The same `seed` gives the same draws. By default 4 chains tune for 500 iterations and keep 1,000 draws; `thin`
    and `target_accept` are the variant's own. Unless `target_accept` is given, a run that diverges is repeated
    with a higher one, at most twice and only from below 0.995. If no setting but the seed is given, a run that is
    only a little too short is repeated once, at three times the length.
    """
    spec = variant(spec)
    sampler = Sampler.of(spec, seed=seed, draws=draws, tune=tune, chains=chains, thin=thin, target_accept=target_accept)
    result = fit_design(make_design(data, spec), sampler, progress)
    if not result.diagnostics().ok:
        warnings.warn(f"{result.spec.name}: {result.diagnostics().verdict}", ConvergenceWarning, stacklevel=2)
    return result


def fit_design(design: Design, sampler: Sampler, progress: bool = False) -> "Fit":
    samples, used = sample_with_retries(design, sampler, progress)
    result = Fit(design, used, samples)
    if used.lengthen and result.diagnostics().only_too_short:
        return fit_design(design, replace(used, thin=3 * used.thin, lengthen=False, lengthened=True), progress)
    return result


def load_fit(path: str | Path) -> "Fit":
    """Open a file written by `Fit.save`."""
    stored = storage.read(Path(path))
    loaded = Fit(stored.design, stored.sampler, stored.samples, stored.versions)
    vars(loaded).update(idata=stored.idata, _pointwise=stored.pointwise)
    return loaded


@dataclass(eq=False, repr=False)
class Fit(Result):
    """A posterior with its data and specification. Tables give medians and 90% intervals, and carry `note`."""

    design: Design
    sampler: Sampler
    samples: Samples
    versions: Mapping[str, str] = field(default_factory=versions)

    @property
    def spec(self) -> Spec:
        return self.design.spec

    @property
    def data(self) -> Stock:
        return self.design.stock

    @property
    def theta(self) -> Draws:
        """The parameters as plain arrays, chain after chain."""
        return self.samples.theta

    @property
    def note(self) -> str:
        """Says so if the data are simulated, or the fit did not converge."""
        return self.diagnostics().note

    @property
    def verdict(self) -> str:
        years, sampler = self.design.years, self.sampler
        return (
            f"Variant {self.spec.name!r} on {self.data.name}{f' ({self.data.note})' if self.data.note else ''}, "
            f"{years[0]}-{years[-1]}: {sampler.chains} chains of {sampler.draws} draws, seed {sampler.seed}.\n"
            f"{self.diagnostics().verdict}"
        )

    @cached_property
    def idata(self) -> xr.DataTree:
        """For ArviZ. Its `log_likelihood` is by year, given the other years, with the latent effects integrated out."""
        log_likelihood = self._pointwise.log_likelihood
        return arviz_groups(self.design, self.sampler, self.samples, self._replicated, log_likelihood, self.note)

    @cached_property
    def model(self) -> Any:
        """The `pm.Model` that was sampled."""
        from ..model.build import model_of

        return model_of(self.design)

    @cached_property
    def paths(self) -> np.ndarray:
        """(draw, year): a state path for each draw, as positions among the states; all 0 without states."""
        return prediction.draw_paths(self.design, self.theta, self.sampler.rng("paths"))

    def diagnostics(self) -> Diagnostics:
        return self._diagnostics

    def parameter_draws(self) -> pd.DataFrame:
        """A column for each parameter that is not by year."""
        found = {name: (dims, self.theta[name]) for name, dims in dimensions(self.spec).items()}
        found |= derived(self.design, self.theta, self.design.series)
        kept = {name: x for name, (dims, x) in found.items() if not {"year", "next_state"} & set(dims)}
        return self.label(columns(kept, {name: found[name][0] for name in kept}, self.design.coords))

    def summary(self) -> pd.DataFrame:
        """The parameters that are not by year; those that were sampled have their diagnostics."""
        draws = self.parameter_draws()
        moments = pd.DataFrame({"mean": draws.mean(), "sd": draws.std()}).rename_axis("parameter")
        return self.label(moments.join([intervals(draws.to_numpy(), parameter=draws.columns), self._diagnostics.table]))

    def ogive(self, by_year: bool = False) -> pd.DataFrame:
        """The share maturing at length: for each state or regime, or for each year."""
        if by_year:
            return self.label(estimates.ogive_by_year(self.design, self.theta, self.paths))
        return self.label(estimates.ogive_by_group(self.design, self.theta))

    def ogive_parameters(self) -> pd.DataFrame:
        """`p1` (per cm) and `p2` (cm) by year."""
        return self.label(estimates.ogive_parameters(self.design, self.theta, self.paths))

    def maturing_biomass(self) -> pd.DataFrame:
        """Kilotonnes on 1 October, corrected for any survey error; `as_surveyed` is the median without that."""
        return self.label(estimates.maturing_biomass(self.design, self.theta, self.paths))

    def predicted(self) -> pd.DataFrame:
        """Each count beside its posterior predictive interval, by the year and age at which it was seen.

        `on_floor` is the probability that the floor holds the projection up.
        """
        return self.label(estimates.predicted_counts(self.design, self.theta, self.paths, self._replicated))

    def state_probabilities(self, kind: Literal["smoothed", "filtered"] = "smoothed") -> pd.DataFrame:
        """By year: given all surveys, or (`"filtered"`) those up to that autumn."""
        return self.label(self.states.probabilities(kind))

    def most_likely_path(self) -> pd.DataFrame:
        return self.label(self.states.most_likely_path())

    def sample_paths(self, count: int = 100) -> pd.DataFrame:
        """Whole paths from the posterior, one in each column."""
        rows = self.sampler.rng("sample").choice(len(self.paths), count, replace=count > len(self.paths))
        labels = np.array(self.states.labels)[self.paths[rows].T]
        return self.label(pd.DataFrame(labels, pd.Index(self.design.years, name="year")))

    def next_state(self) -> pd.DataFrame:
        """The state in the autumn after the last survey."""
        return self.label(self.states.next_state())

    def transition_matrix(self) -> pd.DataFrame:
        return self.label(self.states.transition_matrix())

    def stationary_distribution(self) -> pd.DataFrame:
        return self.label(self.states.stationary_distribution())

    def passage_times(self) -> pd.DataFrame:
        """Mean years from a state to the first visit of a target, or to the return."""
        return self.label(self.states.passage_times())

    def loo(self, refit: bool = True, **running: Any) -> Loo:
        """Leave one year out. A year with a high Pareto k is refitted; `running` is as for `run_jobs`."""
        if refit:
            table = with_refits(self.design, self.sampler, self._pointwise.table, **running)
            self._pointwise = self._pointwise._replace(table=table)
        return loo_result(self._pointwise.table, len(self.paths), self.note)

    def save(self, path: str | Path) -> None:
        """Write one netCDF file; an existing file is replaced only once the new one is whole."""
        stored = storage.Stored(self.design, self.sampler, self.samples, self.versions, self.idata, self._pointwise)
        storage.write(stored, Path(path))

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        return labelled(table, self.note)

    @cached_property
    def states(self) -> States:
        return States(self.design, self.theta)

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self.design, self.samples, self.sampler)

    @cached_property
    def _pointwise(self) -> Pointwise:
        return importance_loo(self.design, self.theta, self.sampler)

    @cached_property
    def _replicated(self) -> np.ndarray:
        return replicate_counts(self.design, self.theta, self.paths, self.sampler.rng("replicates"))
