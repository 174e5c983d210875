"""A latent stock and its fishery, one to three years ahead. Biomass and catch are in kilotonnes."""

from collections.abc import Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from ..data.stock import SURVEY_MONTH
from ..dynamics.winter import WinterSurvival
from ..errors import SpecError
from ..fitting.fit import Fit
from ..fitting.stock_tables import check_weights, latent
from ..results import Result, intervals, joined, kilotonnes, labelled
from .doubts import checked_doubts
from .escapement import advise
from .quota import Projections, quota_curve
from .result import Advice

MOST_YEARS = 3
"""By then every maturing fish is a recruit that no survey has seen."""


@dataclass(frozen=True, eq=False, repr=False)
class StockOutlook(Result):
    table: pd.DataFrame
    """By year, with 90% intervals: the `catch` of its winter, the `ssb` on 1 April, and `biomass` and
    `maturing_biomass` at its survey. `risk` is that of too few spawners, and `chance_of_fishery` that the rule gives
    a quota. A stock that is not surveyed in October has only the two biomasses."""
    past: pd.DataFrame
    """The maturing biomass up to the last survey."""
    basis: str
    note: str

    def summary(self) -> pd.DataFrame:
        """The medians."""
        kept = self.table.drop(columns=self.table.filter(regex="_q(05|95)$").columns)
        return labelled(kept.rename(columns=lambda name: name.removesuffix("_median")), self.note)

    @property
    def verdict(self) -> str:
        year, last = self.table.index[-1], self.table.iloc[-1]
        low, median, high = (kilotonnes(last[f"maturing_biomass_{part}"]) for part in ("q05", "median", "q95"))
        words = f"{self.basis}, the maturing biomass in {year} is {median} kt (90% interval {low} to {high})."
        if "chance_of_fishery" not in self.table:
            return words
        chances = ", ".join(f"{chance:.0%} in {year}" for year, chance in self.table["chance_of_fishery"].items())
        return f"{words} The chance that the rule opens a fishery is {chances}."


def outlook(
    fit: Fit,
    years: int = MOST_YEARS,
    catch: float | Sequence[float] | None = None,
    *,
    survival: WinterSurvival | None = None,
    **advising: Any,
) -> StockOutlook:
    """Run a latent stock ahead, with a given catch or under the escapement rule.

    `advise` gives the first winter's quota. Later quotas come from assessments that are as uncertain as this one.
    Recruitment does not depend on the spawners, so a catch changes later years only through the fish that survive
    spawning. After a survey before spawning, the catch comes straight from the maturing fish, and there is no rule.

    Args:
        fit: The fit of a latent stock.
        years: From 1 to 3.
        catch: Kilotonnes in every winter, or one catch for each; by default the rule sets it.
        survival: Survival from 1 October to 1 April; by default that of the official forecasts.
        advising: Arguments of `advise`.

    Example:
        >>> cb.outlook(latent, 2, catch=50)
    """
    latent(fit.design, fit.records, "recruits for the years ahead")
    check_weights(fit.design, "outlook")
    catches = None if catch is None else np.atleast_1d(catch).astype(float)
    if (
        years not in range(1, MOST_YEARS + 1)
        or "cod" in advising
        or advising.get("official", False) not in (False, None)
    ):
        raise SpecError(f"An outlook is for 1 to {MOST_YEARS} years, and uses a stated winter survival, not cod.")
    if catches is not None and not (catches.size in (1, years) and (catches >= 0).all()):
        raise SpecError(f"Give one catch, or one for each of the {years} years, of 0 kt or more, not {catch}.")
    index = fit.design.years[-1] + np.arange(1, years + 1)
    if fit.data.survey_month != SURVEY_MONTH:
        signature(advise).bind(fit, **advising)
        if catches is not None and catches.any() and not fit.data.before_spawning:
            raise SpecError(f"{fit.data.name} is not surveyed in October or before spawning, so a catch has no season.")
        _, doubts = checked_doubts(fit, advising.get("insist", False), advising.get("allow_unconverged", False))
        taken = np.zeros(years) if catches is None else np.resize(catches, years)
        runs = fit.ahead(years, lambda year, maturing: np.maximum(1 - taken[year] / maturing, 0))
        tables, basis, note = [], "Without fishing", joined(fit.note, doubts)
    else:
        advice = advise(fit, survival=survival, **advising)
        fishery = _Fishery(advice, survival or WinterSurvival(), None if catches is None else np.resize(catches, years))
        runs = fit.ahead(years, fishery)
        tables, basis, note = [fishery.table(index)], "Under the escapement rule", advice.note
    if catches is not None:
        basis = f"With a catch of {', '.join(map(kilotonnes, catches))} kt"
    for name in ("biomass", "maturing_biomass"):
        tables.append(intervals(getattr(runs, name)[:, 1:], year=index).add_prefix(f"{name}_"))
    return StockOutlook(labelled(pd.concat(tables, axis=1), note), fit.maturing_biomass(), basis, note)


class _Fishery:
    """Fishes each winter of the runs, and keeps what happened."""

    def __init__(self, advice: Advice, survival: WinterSurvival, catches: np.ndarray | None) -> None:
        self.advice, self.survival, self.catches = advice, survival, catches
        self.rng = np.random.default_rng(advice.seed)
        self.winters: list[tuple[np.ndarray, ...]] = []
        biomass = np.maximum(advice.projections.biomass, 1e-300)
        self.errors = self.rng.choice(biomass / np.median(biomass), 4000)
        self.quota = quota_curve(self.errors, survival.draw(self.errors.size, self.rng), advice.rule, points=400)

    def __call__(self, year: int, maturing: np.ndarray) -> np.ndarray:
        assessed = maturing / self.rng.choice(self.errors, maturing.size)
        allowed = self.quota(assessed) if year else np.full(maturing.size, self.advice.tac)
        catch = allowed if self.catches is None else np.full(maturing.size, self.catches[year])
        winter = Projections(maturing, self.survival.draw(maturing.size, self.rng))
        spawners = winter.spawners(catch, self.advice.rule)
        self.winters.append((winter.landed(catch, self.advice.rule), spawners, allowed))
        return winter.escaped(catch, self.advice.rule)

    def table(self, index: np.ndarray) -> pd.DataFrame:
        catch, spawners, allowed = (np.column_stack(each) for each in zip(*self.winters, strict=True))
        table = (
            intervals(catch, year=index).add_prefix("catch_").join(intervals(spawners, year=index).add_prefix("ssb_"))
        )
        risk = (spawners < self.advice.rule.limit).mean(axis=0)
        return table.assign(risk=risk, chance_of_fishery=(allowed > 0).mean(axis=0))
