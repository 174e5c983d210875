"""Tjelmeland's own estimates for the life cycle: least squares on the surveys of a few years."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import least_squares

from ..advice import observations
from ..advice.life import Life
from ..data.stock import Stock
from ..dynamics.fishing import by_catch
from ..dynamics.growth import crowding
from ..dynamics.lifecycle import LifeCycle, Population, advance, tjelmeland_pattern
from ..errors import DataError
from ..results import Result

MAX_RECRUITS, HALF_SPAWNERS, STRENGTHS = 445.0, 430.0, (200.0, 360.0, 560.0)
"""His Figure 1, in billions and kilotonnes, and the year-class strengths of his section 4.5."""
AGES = [3, 4]


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Result):
    life: Life
    """With his recruitment and fishing pattern, ready for `yield_curve`."""
    goal: float
    table: pd.DataFrame
    """By year and age: counts in billions and mean lengths in cm, predicted and measured."""

    def summary(self) -> pd.DataFrame:
        return self.table

    @property
    def verdict(self) -> str:
        found = self.life.parameters
        return f"Maturing at {found.maturing_length:.2f} cm, M {found.mortality:.4f} a month; goal {self.goal:.3f}."


def estimate(data: Stock, first: int = 1973, last: int = 1980) -> Estimates:
    """Maturing length and `M` by his goal function; then growth in length and in weight, by least squares."""
    stock = data.between(first, last)
    fish, crowd = observations.recruited(stock), observations.density(stock)
    measured = fish.reindex(age=AGES)[1:]
    if not (measured.sum("length") > 0).all() or crowd.isna().any(axis=None) or len(measured) < 3:
        raise DataError(
            f"{data.name}: the goal function needs weights and ages 3 and 4 in every year of {first}-{last}."
        )
    exponent, scale = observations.weight_law(stock)
    biomass, numbers = crowd.to_numpy()[:-1].T

    def limits(losses: np.ndarray) -> tuple[float, float]:
        return biomass.max() / np.sqrt(losses[0]), numbers.max() / np.sqrt(losses[1])

    def density_dependent(residuals: Callable, start: float) -> tuple[float, float, float]:
        best = least_squares(
            lambda x: residuals(x[0] * start, *limits(x[1:])), [1, 0.1, 0.1], bounds=(1e-9, [10, 0.99, 0.99])
        ).x
        return best[0] * start, *limits(best[1:])

    weight = density_dependent(lambda a, *at: np.log(a * crowding(biomass, numbers, *at) / scale[1:]), scale.mean())
    strengths, shapes = observations.recruit_shapes(data.between(first - 1, last), STRENGTHS)
    life = LifeCycle(
        ages=fish.age.values,
        length=fish.length.values,
        mortality=0.05,
        fishing_pattern=tjelmeland_pattern(fish.age.values),
        max_growth=2.5,
        weight_scale=weight[0],
        weight_biomass=weight[1],
        weight_numbers=weight[2],
        weight_exponent=exponent,
        max_recruits=MAX_RECRUITS,
        half_spawners=HALF_SPAWNERS,
        recruit_strengths=strengths,
        recruit_shapes=shapes,
    )

    def count_errors(x: np.ndarray) -> np.ndarray:
        predicted = _predicted(stock, life.override(maturing_length=x[0], mortality=x[1]))
        return (predicted.sum("length") / measured.sum("length") - 1).values.ravel()

    goal = least_squares(
        count_errors,
        [13.7, 0.05],
        bounds=([fish.length[0], 0], [fish.length[-1], 1]),
        x_scale=[1, 0.02],
        diff_step=1e-5,
    )
    life = life.override(maturing_length=float(goal.x[0]), mortality=float(goal.x[1]))
    growth = ("max_growth", "growth_biomass", "growth_numbers")

    def length_errors(*values: float) -> np.ndarray:
        predicted = _predicted(stock, life.override(**dict(zip(growth, values, strict=True))))
        return (observations.mean_length(predicted) - observations.mean_length(measured)).values.ravel()

    life = life.override(**dict(zip(growth, density_dependent(length_errors, 2.5), strict=True)))
    columns = {
        f"{name}_{kind}": (array.sum("length") if name == "count" else observations.mean_length(array)).to_series()
        for name in ("count", "length")
        for kind, array in (("predicted", _predicted(stock, life)), ("measured", measured))
    }
    start = observations.population(stock, np.full(observations.RECRUIT_AGE, HALF_SPAWNERS))
    return Estimates(Life(life, start, last, stock.note), 2 * goal.cost, stock.label(pd.DataFrame(columns)))


def _predicted(stock: Stock, life: LifeCycle) -> xr.DataArray:
    """Every survey but the last, moved on a year with its reported catch, which is that of immature fish."""
    fish = observations.recruited(stock)
    catch = stock.cohorts()[1].reindex(age=fish.age, fill_value=0).values[:-1]
    start = Population(fish.values[:-1], stock.weight.fillna(0).values[:-1], np.zeros((len(catch), 1)))
    year = advance(life, start, by_catch(catch), np.zeros(len(catch)), np.random.default_rng(0), immature_only=True)
    return fish[1:].copy(data=year.end.numbers).sel(age=AGES)
