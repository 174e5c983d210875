"""The years ahead, from one fit or a stack of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import SpecError
from ..fitting.fit import Fit
from ..markov import chain
from ..results import Result, intervals, labelled
from .comparison import Fits, by_name, check_same_data, compare, note_of
from .scores import next_autumn

STACKED = "stacked"
_DRAWS = 40_000


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    counts: pd.DataFrame
    """Next autumn's survey in billions, by variant and age, with no further catch."""
    states: pd.DataFrame
    """For each variant with states: their probabilities by year."""
    biomass: pd.DataFrame
    """For the same variants: the biomass that the states would emit, in kilotonnes by year."""
    weights: pd.Series
    year: int
    note: str

    def summary(self) -> pd.DataFrame:
        return self.counts

    @property
    def verdict(self) -> str:
        mix = ", ".join(f"{weight:.0%} {name}" for name, weight in self.weights.items())
        return f"Billions of fish expected in the {self.year} survey." + f" Stacked: {mix}." * (len(self.weights) > 1)


def forecast(
    fits: Fits, years: int = 5, weights: Mapping[str, float] | pd.Series | None = None, **running: Any
) -> Forecast:
    """Counts one year ahead, and states and biomass `years` ahead. Several fits are stacked, by default by LOO.

    Counts go no further because these models have no growth or recruitment; `life_cycle` has both.
    """
    named = by_name(fits)
    check_same_data({name: each.design for name, each in named.items()})
    if not 1 <= years <= 200 or STACKED in named:
        raise SpecError(f"A forecast needs 1 to 200 years, and no fit called {STACKED!r}.")
    if weights is None:
        weights = compare(named, **running)["weight"] if len(named) > 1 else dict.fromkeys(named, 1.0)
    mix = pd.Series(weights, dtype=float)
    if set(mix.index) != set(named) or not (mix >= 0).all() or not mix.sum() > 0:
        raise SpecError(f"weights must give a share of 0 or more to each of {', '.join(named)}.")
    mix = mix[list(named)] / mix.sum()

    first = next(iter(named.values()))
    rng, limit = first.sampler.rng("forecast"), first.design.observed.limit[-1]
    draws = {name: next_autumn(f).draw(_DRAWS, limit, rng) for name, f in named.items()}
    if len(named) > 1:
        draws[STACKED] = np.stack(list(draws.values()))[rng.choice(len(mix), _DRAWS, p=mix), np.arange(_DRAWS)]
    counts = intervals(np.stack(list(draws.values()), axis=1), variant=list(draws), age=first.design.ages + 1)
    ahead = first.design.years[-1] + np.arange(1, years + 1)
    chains = {name: _states(each, ahead, rng) for name, each in named.items() if each.has_states}
    states, biomass = (
        pd.concat({name: pair[i] for name, pair in chains.items()}, names=["variant"]) if chains else pd.DataFrame()
        for i in range(2)
    )
    note = note_of(named)
    return Forecast(labelled(counts, note), labelled(states, note), labelled(biomass, note), mix, int(ahead[0]), note)


def _states(fit: Fit, years: np.ndarray, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A chain of the user's own may emit no biomass."""
    share, biomass = fit.states.ahead(len(years)), np.full((1, years.size), np.nan)
    if "state_sd" in fit.records:
        state = chain.choose(share, rng)
        centre, sd = (
            np.take_along_axis(x, state, axis=1) for x in (fit.theta["state_biomass"], fit.records["state_sd"])
        )
        biomass = rng.lognormal(np.log(centre), sd)
    return pd.DataFrame(share.mean(axis=0), pd.Index(years, name="year"), fit.states.labels), intervals(
        biomass, year=years
    )
