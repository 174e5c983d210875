"""One year of a cohort's life, from 1 October to 1 October. Numbers are in billions."""

from typing import Literal

import numpy as np
import xarray as xr

from ..data.stock import SURVEY_MONTH, Stock
from ..errors import SpecError
from .arrays import Array, namespace
from .ogive import logistic_ogive

type Floor = Literal["smooth", "paper"]

MONTHS_LEFT = 11.5 - np.arange(12)
"""From the middle of October, November, ..., September to the next survey."""
FLOOR_SHARE = 0.01
"""The smooth floor, as a share of the detection limit."""


def survivors(total: Array, maturing: Array, catch: Array, p3: Array, spawner_survival: Array = 0.0) -> Array:
    """Equation 5 of Jokar et al., plus the share `s` of the maturing fish that is seen again.

    `(total - (1 - s) maturing) exp(-12 p3) - sum_k catch_k exp(-(12.5 - k) p3)`, where `p3` is the monthly
    mortality and `catch` has a last axis of twelve months from October. All else broadcasts.
    """
    xp = namespace(total, maturing, catch, p3, spawner_survival)
    caught = (catch * xp.exp(-p3[..., None] * MONTHS_LEFT)).sum(axis=-1)
    return (total - (1 - spawner_survival) * maturing) * xp.exp(-12 * p3) - caught


def floored(count: Array, kind: Floor, level: Array) -> Array:
    """Keep a projection positive when the catch exceeds the stock.

    `smooth` bends to `level` and changes nothing far above it. `paper` is equation 9, which acts below 0.5.
    """
    xp = namespace(count, level)
    if kind == "paper":
        return xp.where(count >= 0.5, count, 0.25 * (1 + xp.exp(2 * xp.minimum(count, 0.5) - 1)))
    return level * (1 + xp.softplus(count / level - 1))


def cohorts(stock: Stock) -> tuple[xr.DataArray, xr.DataArray]:
    """The fish that will be aged `age + 1` a year on (year, age, length), and their catch (year, age, month).

    Fish change age on 1 January, so the catch from then on is found a year and an age later. A plus group's
    own fish are counted with the age that joins it. Catch that is not reported is zero.
    """
    numbers, catch = stock.numbers.copy(), stock.catch.fillna(0)
    autumn = catch.sel(month=slice(SURVEY_MONTH, None)).copy()
    rest = catch.sel(month=slice(None, SURVEY_MONTH - 1)).shift(year=-1, age=-1, fill_value=0)
    if stock.plus_group and numbers.age.size > 1:
        for array in (numbers, autumn):
            array.values[:, -2] += array.values[:, -1]
    younger = {"age": slice(None, -1)}
    return numbers.isel(younger), xr.concat([autumn, rest], "month").isel(younger)


def project(
    data: Stock,
    p1: float | xr.DataArray,
    p2: float | xr.DataArray,
    p3: float | xr.DataArray,
    *,
    spawner_survival: float = 0.0,
    floor: Floor | None = "smooth",
) -> xr.DataArray:
    """(year, age): what the fish of that year and age should count, in billions, a year later.

    Parameters are numbers, or arrays by year or age. The last year loses only the catch reported so far.
    """
    if floor not in ("smooth", "paper", None):
        raise SpecError(f"floor must be 'smooth', 'paper' or None, not {floor!r}.")
    numbers, catch = cohorts(data)
    total = numbers.sum("length", skipna=False)

    def by_cell(value: float | xr.DataArray) -> np.ndarray:
        return xr.DataArray(value).reindex_like(total).broadcast_like(total).transpose("year", "age").values

    share = logistic_ogive(numbers.length.values, by_cell(p1)[..., None], by_cell(p2)[..., None])
    maturing = (numbers.values * share).sum(axis=-1)
    count = survivors(total.values, maturing, catch.values, by_cell(p3), spawner_survival)
    if floor is not None:
        with np.errstate(invalid="ignore"):  # gaps stay NaN
            count = floored(count, floor, FLOOR_SHARE * data.detection_limit.values[:, None])
    attrs = {"units": "billions"} | ({"note": data.note} if data.note else {})
    return xr.DataArray(count, coords=total.coords, name="projected", attrs=attrs)
