"""Sampling any other PyMC model, with the same verdict as a fit."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from ..errors import ConvergenceWarning
from ..results import Result, intervals, labelled
from .diagnostics import Diagnostics, columns, diagnose_columns
from .sampling import Sampler, Samples


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    title: str
    model: Any
    idata: xr.DataTree
    checked: Diagnostics
    shown: tuple[str, ...]
    """The variables of the summary."""

    def diagnostics(self) -> Diagnostics:
        return self.checked

    @property
    def note(self) -> str:
        return self.checked.note

    @property
    def verdict(self) -> str:
        return f"{self.title}. {self.checked.verdict}"

    def draws(self, name: str) -> np.ndarray:
        """(draw, ...): chain after chain."""
        values = np.asarray(self.idata[f"posterior/{name}"])
        return values.reshape(-1, *values.shape[2:])

    def summary(self) -> pd.DataFrame:
        draws = _flat(self.idata, list(self.shown))
        return self.label(intervals(draws.to_numpy(), parameter=draws.columns))

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        return labelled(table, self.note)


def sample_model(model: Any, title: str, shown: list[str], caveat: str = "", **settings: Any) -> Posterior:
    """`settings` are those of `fit`; small models need no thinning."""
    import nutpie

    progress = settings.pop("progress", False)
    sampler = Sampler(seed=1, draws=2000, tune=1000, thin=1).updated(**settings)
    running = nutpie.sample(
        nutpie.compile_pymc_model(model),
        draws=sampler.draws * sampler.thin,
        tune=sampler.tune,
        chains=sampler.chains,
        seed=sampler.seed,
        target_accept=sampler.target_accept,
        progress_bar=progress,
        save_warmup=False,
        blocking=False,
    )
    try:
        idata = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    bfmi = float(array_stats.bfmi(np.asarray(idata["sample_stats/energy"])).min())
    samples = Samples({}, {"diverging": np.asarray(idata["sample_stats/diverging"])}, bfmi)
    idata = idata.isel(draw=slice(None, None, sampler.thin), missing_dims="ignore")
    checked = diagnose_columns(_flat(idata, [variable.name for variable in model.free_RVs]), samples, sampler, caveat)
    idata.attrs["note"] = idata["posterior"].attrs["note"] = checked.note
    if not checked.ok:
        warnings.warn(f"{title}: {checked.verdict}", ConvergenceWarning, stacklevel=3)
    return Posterior(title, model, idata, checked, tuple(shown))


def _flat(idata: xr.DataTree, names: list[str]) -> pd.DataFrame:
    group = idata["posterior"].to_dataset()
    values = {name: group[name].values.reshape(-1, *group[name].shape[2:]) for name in names}
    dims = {name: tuple(map(str, group[name].dims[2:])) for name in names}
    return columns(values, dims, {str(dim): group[dim].values for dim in group.dims})
