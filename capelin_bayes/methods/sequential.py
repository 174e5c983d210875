"""The maximum-likelihood steps of Jokar et al. (2021). `clusters` and `pairs` take their estimates further."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq, curve_fit, minimize
from scipy.special import expit

from ..data.stock import Stock
from ..dynamics.ogive import logistic_ogive
from ..dynamics.projection import Floor, after_a_year
from ..errors import IdentifiabilityWarning, SpecError
from ..model import kernels
from ..model.design import Design, make_design
from ..model.variants import variant
from ..results import NOT_CONVERGED, joined, labelled

START = (0.3, 14.0, 0.02, 10.0)
"""`p1`, `p2`, `p3` and `nu`."""
MAX_NU = 1e6
NOT_IDENTIFIED = "not identified: four parameters are fitted to one count, so the estimates depend on their start"


def negative_log_likelihood(
    data: Stock, p1: float, p2: float, p3: float, nu: float, ages: Sequence[int] = (3,), floor: Floor = "smooth"
) -> float:
    """The full Gamma density, with the constant that equation 8 drops."""
    return _loss(np.array([p1, p2, p3, *[nu] * len(ages)]), _design(data, ages, floor))[0]


def pooled(
    data: Stock, ages: Sequence[int] = (3,), start: Sequence[float] = START, floor: Floor = "smooth"
) -> pd.DataFrame:
    """One set of parameters for all years, within equation 10's bounds. One on a bound has no standard error."""
    table, loss, converged = _fit(_design(data, ages, floor), start)
    table = labelled(table, joined(data.note, "" if converged else NOT_CONVERGED))
    table.attrs["negative_log_likelihood"] = loss
    return table


def by_regime(
    data: Stock,
    closed_years: Iterable[int] | None = None,
    ages: Sequence[int] = (3,),
    start: Sequence[float] = START,
    floor: Floor = "paper",
) -> pd.DataFrame:
    """Table 2: fits to the steps that start in open and in closed years, by default as `fishery` finds them."""
    ogive = {} if closed_years is None else {"closed_years": list(closed_years)}
    regimes = make_design(data, variant("fishery", ages=ages, floor=floor, ogive=ogive))
    fits = {
        name: _fit(replace(regimes, scored=regimes.scored[regimes.series.predictors[regimes.scored, i] > 0]), start)
        for i, name in enumerate(regimes.coords["regime"])
    }
    note = joined(data.note, "" if all(fit[2] for fit in fits.values()) else NOT_CONVERGED)
    return labelled(pd.concat({str(name): fit[0] for name, fit in fits.items()}, names=["regime"]), note)


def by_year(
    data: Stock, starts: pd.DataFrame | Sequence[float] = START, age: int = 3, floor: Floor = "smooth"
) -> pd.DataFrame:
    """Table 1. `starts` is one start for all years, or has the columns p1, p2, p3 and nu for the years to fit."""
    warnings.warn(f"Yearly fits are {NOT_IDENTIFIED}.", IdentifiabilityWarning, stacklevel=2)
    design, rows = _design(data, [age], floor), {}
    for t, year in zip(design.scored, design.years[design.scored], strict=True):
        if isinstance(starts, pd.DataFrame) and year not in starts.index:
            continue
        start = starts.loc[year, ["p1", "p2", "p3", "nu"]] if isinstance(starts, pd.DataFrame) else starts
        table = _fit(replace(design, scored=np.array([t])), list(start))[0].set_axis(["p1", "p2", "p3", "nu"])
        projected = _projected(design, t, *table["estimate"].iloc[:3])
        rows[year] = {
            **table["estimate"],
            **table["se"].add_suffix("_se"),
            "projected": projected,
            "observed": design.steps.counts[t, 0],
        }
    return labelled(pd.DataFrame(rows).T.rename_axis("year"), joined(data.note, NOT_IDENTIFIED))


def ridge(data: Stock, year: int, age: int = 3) -> pd.DataFrame:
    """For each `(p1, p2)`, the `p3` that projects exactly the next year's count; NaN if none of 0 to 1 does.

    All of them have the same likelihood, which is why a yearly fit stops wherever it meets this surface.
    """
    design = _design(data, [age], "smooth")
    if year not in design.years[design.scored]:
        raise SpecError(f"{data.name} has no surveys in both {year} and {year + 1}.")
    t = int(year - design.years[0])

    def solve(p1: float, p2: float) -> float:
        def miss(p3: float) -> float:
            return _projected(design, t, p1, p2, p3) - design.steps.counts[t, 0]

        return brentq(miss, 0, 1) if miss(0) > 0 > miss(1) else np.nan

    grid = pd.MultiIndex.from_product([np.linspace(0.06, 1.2, 39), np.linspace(12, 16, 41)], names=["p1", "p2"])
    return data.label(pd.DataFrame({"p3": [solve(*point) for point in grid]}, grid))


def ogive_ratio(first: Sequence[float], second: Sequence[float], length: np.ndarray | None = None) -> pd.Series:
    """Equation 11: the logistic `1 / (1 + exp(alpha (beta - l)))` nearest to the ratio of two `(p1, p2)` ogives."""
    length = np.arange(5.25, 21, 0.5) if length is None else length
    ratio = logistic_ogive(length, *first) / logistic_ogive(length, *second)
    fitted, _ = curve_fit(lambda x, alpha, beta: expit(alpha * (x - beta)), length, ratio, p0=(1.0, list(first)[1]))
    return pd.Series(fitted, ["alpha", "beta"])


def moving_averages(estimates: pd.DataFrame, data: Stock, window: int = 3) -> pd.DataFrame:
    """Centred means of yearly estimates, beside the biomass."""
    years = range(estimates.index.min(), estimates.index.max() + 1)
    table = estimates[["p1", "p2", "p3"]].reindex(years).rolling(window, center=True).mean()
    return labelled(table.assign(biomass=data.biomass.to_series()), joined(data.note, estimates.attrs.get("note", "")))


def _design(data: Stock, ages: Sequence[int], floor: Floor) -> Design:
    return make_design(data, variant("pooled", ages=ages, floor=floor))


def _projected(design: Design, t: int, p1: float, p2: float, p3: float) -> float:
    fish = design.steps.numbers[t, 0]
    return float(
        after_a_year(fish.sum(), fish @ logistic_ogive(design.series.length, p1, p2), design.steps.catch[t, 0], p3)
    )


def _loss(point: np.ndarray, design: Design) -> tuple[float, np.ndarray]:
    steps, none = design.observed, np.zeros((0, 0))
    data = (
        steps.counts,
        steps.limit,
        steps.index,
        steps.numbers,
        steps.catch,
        steps.floor,
        design.series.length,
        np.zeros(0),
    )
    value, *by = kernels.likelihood(
        *point[:3].reshape(3, 1, 1, 1), np.zeros(1), np.zeros((1, 1, 1)), point[3:], none, none, *data
    )
    return -float(value[0]), -np.concatenate([*(each.ravel() for each in by[:3]), by[5]])


def _fit(design: Design, start: Sequence[float]) -> tuple[pd.DataFrame, float, bool]:
    ages, ogive = design.spec.ages, design.spec.ogive
    if len(start) != 4 or not min(start) > 0:
        raise SpecError(f"A start is four positive numbers, p1, p2, p3 and nu, not {list(start)}.")
    bounds = np.log([(ogive.p1_min, 100), ogive.p2_range, (1e-10, 2), *[(1e-3, MAX_NU)] * len(ages)])

    def on_log_scale(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = _loss(np.exp(x), design)
        return value, gradient * np.exp(x)

    # An optimiser's first step can leap onto the plateau of the floor, so it works in a box that follows it.
    at, reach = (
        np.log([*start[:3], *[start[3]] * len(ages)]).clip(*bounds.T),
        np.array([0.3, 0.02, 0.5, *[1] * len(ages)]),
    )
    for _ in range(100):
        box = np.column_stack([at - reach, at + reach]).clip(bounds[:, :1], bounds[:, 1:])
        result = minimize(
            on_log_scale, at, jac=True, method="L-BFGS-B", bounds=box, options={"ftol": 1e-15, "gtol": 1e-9}
        )
        moved, at = np.abs(result.x - at), result.x
        if (moved < 0.99 * reach).all():
            break
    point = np.exp(result.x)
    # On the log scale a rate only creeps towards zero.
    free = (np.abs(result.x[:, None] - bounds).min(axis=1) > 1e-6) & (point > 1e-6)
    steps = 1e-6 * np.diag(point)[free]
    hessian = np.array([(_loss(point + h, design)[1] - _loss(point - h, design)[1]) / (2 * h.sum()) for h in steps])[
        :, free
    ]
    se = np.full(point.size, np.nan)
    if np.linalg.eigvalsh(hessian).min(initial=1) > 0 and design.observed.counts.size >= free.sum():
        se[free] = np.sqrt(np.diag(np.linalg.inv(hessian)))
    names = pd.Index(["p1", "p2", "p3", *(f"nu[{age}]" for age in ages)], name="parameter")
    table = pd.DataFrame({"estimate": point, "se": se, "on_bound": ~free}, names)
    return table, float(result.fun), bool(np.abs(result.jac[free]).max(initial=0) < 1e-3)
