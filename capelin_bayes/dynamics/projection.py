"""One year of a cohort's life, from 1 October to 1 October. Numbers are in billions."""

import math
from typing import Literal

import numpy as np
import xarray as xr

from ..data.stock import Stock
from ..errors import SpecError
from .arrays import Array
from .ogive import logistic_ogive

type Floor = Literal["smooth", "paper"]

FLOOR_SHARE = 0.01
"""The smooth floor, as a share of the detection limit."""
PAPER_FLOOR = -1.0
"""The level that stands for equation 9."""


def caught(catch: Array, half_month: Array) -> tuple[Array, Array]:
    """What the fish caught would have counted at the next survey, and the derivative of that in `p3`.

    `sum_k catch_k exp(-(12.5 - k) p3)`, where `catch` has a first axis of twelve months from October and
    `half_month` is `exp(-p3 / 2)`.
    """
    month, total, slope = half_month * half_month, 0.0 * half_month, 0.0 * half_month
    for k in range(12):
        total = total * month + catch[k]
        slope = slope * month - (11.5 - k) * catch[k]
    return total * half_month, slope * half_month


def survivors(total: Array, maturing: Array, spawner_survival: Array, kept: Array, caught: Array) -> Array:
    """Equation 5 of Jokar et al., plus a share of the maturing fish that is seen again. `kept` is `exp(-12 p3)`."""
    return (total - (1 - spawner_survival) * maturing) * kept - caught


def floor_and_slope(count: float, level: float) -> tuple[float, float]:
    """Keep a projection positive when the catch exceeds the stock; also give the derivative.

    The smooth floor bends to `level`, and changes nothing far above it. Equation 9 acts below 0.5.
    """
    if level == PAPER_FLOOR:
        if count >= 0.5:
            return count, 1.0
        rise = math.exp(2 * count - 1)
        return 0.25 * (1 + rise), 0.5 * rise
    if count > 40 * level:
        return count, 1.0
    rise = math.exp(count / level - 1)
    return level * (1 + math.log1p(rise)), rise / (1 + rise)


def floor_levels(kind: Floor, limit: np.ndarray) -> np.ndarray:
    return np.full_like(limit, PAPER_FLOOR) if kind == "paper" else FLOOR_SHARE * limit


def floored(count: np.ndarray, level: np.ndarray | float) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # gaps stay NaN
        return np.vectorize(floor_and_slope)(count, level)[0]


def after_a_year(total: Array, maturing: Array, catch: np.ndarray, p3: Array, spawner_survival: Array = 0.0) -> Array:
    """`survivors` for arrays that broadcast, with the months on the last axis of `catch`."""
    removed, _ = caught(np.moveaxis(catch, -1, 0), np.exp(-p3 / 2))
    return survivors(total, maturing, spawner_survival, np.exp(-12 * p3), removed)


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
    numbers, catch = data.cohorts()
    total = numbers.sum("length", skipna=False)

    def by_cell(value: float | xr.DataArray) -> np.ndarray:
        return xr.DataArray(value).reindex_like(total).broadcast_like(total).transpose("year", "age").values

    share = logistic_ogive(numbers.length.values, by_cell(p1)[..., None], by_cell(p2)[..., None])
    maturing = (numbers.values * share).sum(axis=-1)
    count = after_a_year(total.values, maturing, catch.values, by_cell(p3), spawner_survival)
    if floor is not None:
        count = floored(count, floor_levels(floor, data.detection_limit.values)[:, None])
    attrs = {"units": "billions"} | ({"note": data.note} if data.note else {})
    return xr.DataArray(count, coords=total.coords, name="projected", attrs=attrs)
