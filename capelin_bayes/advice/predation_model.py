"""The model of what the cod were reported to eat, and how well it predicts each winter."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp, ndtri

from ..dynamics.arrays import Array
from ..dynamics.winter import POWERS, Winter, through_winter
from ..fitting.loo import good_k, smoothed, standard_error
from ..sampling.posterior import Posterior

_DF = 4
_LATTICE, _LOO_DRAWS = (377, 233), 250
"""Two Fibonacci numbers, which spread points evenly over a square; and the draws that LOO takes from a chain."""


def predation_model(
    winters: pd.DataFrame, log_sd: np.ndarray, unit_sd: float, response: int = 2, unit_median: float = 1.0
) -> Any:
    """`winters` has the biomass on 1 January (with `log_sd`), the cod's ability and their reported consumption."""
    import pymc as pm

    typical = float(np.log(winters["january"]).mean())
    with pm.Model(coords={"year": winters.index}) as model:
        appetite = pm.LogNormal("appetite", typical - np.log(3), 1.5)
        half = pm.LogNormal("half_saturation", typical, 1.5)
        unit = pm.LogNormal("unit", pm.Data("log_unit_median", np.log(unit_median)), unit_sd)
        # The data can hardly tell real swings in predation from errors in the stomach samples.
        noise, real = pm.HalfNormal("noise", 1.0), pm.Beta("real_share", 4, 4)
        year_sd = pm.Deterministic("year_sd", noise * real**0.5)
        error_sd = pm.Deterministic("error_sd", noise * (1 - real) ** 0.5)
        january = winters["january"].to_numpy() * pm.math.exp(log_sd * pm.Normal("biomass_z", dims="year"))
        hunger = appetite * winters["ability"].to_numpy() * pm.math.exp(year_sd * pm.Normal("year_z", dims="year"))
        power = pm.Data("power", POWERS[response])
        eaten = pm.Deterministic("eaten", _eaten(january, hunger, half, power), dims="year")
        expected, observed = pm.math.log(unit * eaten), np.log(winters["reported"])
        pm.StudentT("log_reported", nu=_DF, mu=expected, sigma=error_sd, observed=observed, dims="year")
    return model


def winter_densities(posterior: Posterior, winters: pd.DataFrame, log_sd: np.ndarray, response: int) -> np.ndarray:
    """(chain, draw, winter): the log density of each winter's report, with its own two effects integrated out."""
    draws = posterior.idata["posterior"].to_dataset()
    draws = draws.isel(draw=slice(None, None, max(draws.sizes["draw"] // _LOO_DRAWS, 1)))
    appetite, half, unit, year_sd, error_sd = (
        draws[name].values[..., None] for name in ("appetite", "half_saturation", "unit", "year_sd", "error_sd")
    )
    size, step = _LATTICE
    (biomass_z, year_z), columns = ndtri((np.outer([1, step], np.arange(size)) % size + 0.5) / size), []
    for winter, spread in zip(winters.itertuples(), log_sd, strict=True):
        january = winter.january * np.exp(spread * biomass_z)
        eaten = _eaten(january, appetite * winter.ability * np.exp(year_sd * year_z), half, POWERS[response])
        density = stats.t.logpdf(np.log(winter.reported), _DF, np.log(unit * np.maximum(eaten, 1e-300)), error_sd)
        columns.append(logsumexp(density, axis=-1, b=1 / size))
    return np.stack(columns, axis=-1)


def ranked(densities: Mapping[int, np.ndarray]) -> pd.DataFrame:
    """By the type of response, the best first: its LOO `elpd`, and how far it is `behind`, with a standard error."""
    elpd, unreliable = {}, {}
    for response, density in densities.items():
        flat = density.reshape(-1, density.shape[-1]).T
        weights, k = zip(*(smoothed(winter, len(density)) for winter in flat), strict=True)
        elpd[response] = logsumexp(flat + weights, axis=1) - logsumexp(weights, axis=1)
        unreliable[response] = int(np.sum(~(np.array(k) <= good_k(flat.shape[1]))))
    scores = pd.DataFrame(elpd).rename_axis(columns="response")
    behind = scores.rsub(scores[scores.sum().idxmax()], axis=0)
    table = {"elpd": scores.sum(), "behind": behind.sum(), "se": behind.apply(standard_error), "high_k": unreliable}
    return pd.DataFrame(table).rename_axis("response").sort_values("behind")


def _eaten(january: Array, hunger: Array, half_saturation: Array, power: Array) -> Array:
    return january - through_winter(january, Winter(0.0, 0.0, hunger, half_saturation, power))[-1]
