"""A stock arranged for one specification: every number that the model reads, and nothing else."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..data.stock import SURVEY_MONTH, Stock
from ..dynamics.arrays import Array
from ..dynamics.ogive import class_edges, cutoff_ogive
from ..dynamics.projection import floor_levels
from ..errors import SpecError
from .spec import Spec

REGIMES = ("open", "closed")
UNSEEN = -1.0
"""Stands for a count that is not in the likelihood: `pm.Data` cannot hold NaN."""


class Steps(NamedTuple):
    """Steps from one survey to the next, along the first axis of each field."""

    index: Array
    """(step): the position among the years of the survey that the step starts from."""
    numbers: Array
    """(step, age, length): billions at the start."""
    catch: Array
    """(step, age, month): billions, from October."""
    floor: Array
    """(step): the level of the smooth floor."""
    counts: Array
    """(step, age): billions of the same cohorts a year later; 0 is censored, and `UNSEEN` is left out."""
    limit: Array
    """(step): the detection limit of those counts."""

    def take(self, rows: np.ndarray | slice) -> "Steps":
        return Steps(*(field[rows] for field in self))


class Series(NamedTuple):
    """What the model reads besides the steps."""

    length: Array
    """(length): class mid-points."""
    cutoff_share: Array
    """(length): the knife-edge ogive; empty if the ogive is logistic."""
    predictors: Array
    """(year, predictor): indicators of the regimes, or standardised covariates."""
    log_biomass: Array
    """(year): log kilotonnes, 0 in a gap."""
    has_biomass: Array
    """(year): 1 where biomass is known, else 0."""
    anchors: Array
    """(state): the log biomass around which the priors of the states are set."""
    scale: Array
    """The unit of those priors, in log biomass."""
    survey_weight: Array
    """(year): the size of each year's survey error, relative to the usual."""

    def at(self, positions: np.ndarray) -> "Series":
        """The series of chosen years, which may repeat."""
        by_year = ("predictors", "log_biomass", "has_biomass", "survey_weight")
        return self._replace(**{name: getattr(self, name)[positions] for name in by_year})


@dataclass(frozen=True, eq=False)
class Design:
    spec: Spec
    stock: Stock
    coords: dict[str, np.ndarray]
    steps: Steps
    """One for every year."""
    series: Series
    scored: np.ndarray
    """The positions of the steps that enter the likelihood."""

    @property
    def years(self) -> np.ndarray:
        return self.coords["year"]

    @property
    def observed(self) -> Steps:
        return self.steps.take(self.scored)

    @property
    def scored_ages(self) -> np.ndarray:
        """(age): whether LOO and forecasts score it."""
        return np.isin(self.coords["age"], self.spec.ages)

    def shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in dims)

    def without(self, position: int) -> Self:
        """Leave one step's counts out of the likelihood."""
        return replace(self, scored=self.scored[self.scored != position])


def make_design(stock: Stock, spec: Spec) -> Design:
    if spec.years:
        stock = stock.between(*spec.years)
    where = f"variant {spec.name!r} on {stock.name}"
    ages, length = np.array(spec.followed_ages), stock.numbers.length.values
    numbers, catch = stock.cohorts()
    if missing := [age for age in ages if age not in numbers.age]:
        raise SpecError(
            f"{where}: age {missing[0]} needs counts at ages {missing[0]} and {missing[0] + 1}, but the survey "
            f"has ages {stock.numbers.age.values.tolist()}. Set `ages`."
        )
    _check_lengths(spec, length, where)
    surveyed = stock.surveyed.values
    scored = np.flatnonzero(surveyed[:-1] & surveyed[1:])
    if not scored.size:
        raise SpecError(f"{where}: no two surveys are one year apart, so there is nothing to fit.")

    limit = stock.detection_limit if spec.detection_limit is None else stock.detection_limit * 0 + spec.detection_limit
    start = numbers.sel(age=ages).fillna(0).values
    names, predictors = _predictors(stock, spec, where)
    steps = Steps(
        index=np.arange(stock.years.size, dtype=np.int32),
        numbers=start,
        catch=catch.sel(age=ages).values,
        floor=floor_levels(spec.floor, limit.to_series().ffill().bfill().to_numpy()),
        counts=stock.counts.sel(age=ages + 1).shift(year=-1).fillna(UNSEEN).values,
        limit=limit.shift(year=-1).fillna(limit).fillna(0).values,
    )
    if spec.younger_from is not None:
        steps.counts[stock.years < spec.younger_from, 0] = UNSEEN
    coords = {"year": stock.years, "age": ages, "length": length, "month": catch.month.values}
    if spec.terms.ogive_by_age or spec.terms.mortality_by_age:
        coords["age_contrast"] = np.arange(1, ages.size)
    if names:
        coords["regime" if spec.ogive.driver == "fishery" else "covariate"] = np.array(names)
    if spec.has_states:
        labels = np.array(spec.states.labels)
        coords |= {"state": labels, "next_state": labels, "contrast": np.arange(1, labels.size)}
    return Design(spec, stock, coords, steps, _series(stock, spec, predictors, where), scored)


def _check_lengths(spec: Spec, length: np.ndarray, where: str) -> None:
    edges = class_edges(length)
    key = "cutoff" if spec.ogive.driver == "cutoff" else "p2_range"
    setting = np.atleast_1d(getattr(spec.ogive, key))
    if setting[-1] <= edges[0] or setting[0] >= edges[-1]:
        raise SpecError(
            f"{where}: ogive.{key} is {setting.tolist()} cm, but the lengths run from {edges[0]:g} to "
            f"{edges[-1]:g} cm. Check their unit, or set ogive.{key} and the priors for this stock."
        )


def _log_biomass(stock: Stock, where: str) -> np.ndarray:
    """(year): NaN in a gap."""
    biomass = stock.biomass.values
    if (unknown := stock.surveyed.values & ~(biomass > 0)).any():
        raise SpecError(f"{where}: needs the biomass, but {stock.years[unknown][0]} has no weights.")
    return np.log(biomass)


def _series(stock: Stock, spec: Spec, predictors: np.ndarray, where: str) -> Series:
    length, nothing, zeros = stock.numbers.length.values, np.zeros(0), np.zeros(stock.years.size)
    share = cutoff_ogive(class_edges(length), spec.ogive.cutoff) if spec.ogive.driver == "cutoff" else nothing
    series = Series(length, share, predictors, zeros, zeros, nothing, 1.0, _survey_weight(stock, spec, where))
    if not spec.has_states:
        return series
    log_biomass, states = _log_biomass(stock, where), spec.states
    scale = states.scale or float(np.nanstd(log_biomass))
    if not scale > 1e-6:
        raise SpecError(f"{where}: the biomass never changes, so it cannot tell states apart.")
    if states.centres:
        anchors = np.log(states.centres)
    else:
        quantiles = np.nanquantile(log_biomass, (np.arange(states.count) + 0.5) / states.count)
        # Tied quantiles would pin two states to one level.
        anchors = quantiles[0] + np.cumsum([0, *np.maximum(np.diff(quantiles), 0.1 * scale)])
    known = np.isfinite(log_biomass).astype(float)
    return series._replace(log_biomass=np.nan_to_num(log_biomass), has_biomass=known, anchors=anchors, scale=scale)


def _survey_weight(stock: Stock, spec: Spec, where: str) -> np.ndarray:
    if not spec.terms.survey_cv:
        return np.ones(stock.years.size)
    cv = stock.yearly_cv
    if not (cv > 0).any():
        raise SpecError(f"{where}: terms.survey_cv needs CVs. Add them with `with_cv`, or a column cv.")
    return (cv / cv.where(cv > 0).mean()).where(cv > 0, 1).values


def _predictors(stock: Stock, spec: Spec, where: str) -> tuple[tuple[str, ...], np.ndarray]:
    if spec.ogive.driver == "fishery":
        closed = _closed(stock, spec, where)
        return REGIMES, np.column_stack([~closed, closed]).astype(float)
    if spec.ogive.driver != "regression":
        return (), np.zeros((stock.years.size, 0))
    available = ("log_biomass", *map(str, stock.covariates.covariate.values))
    names = spec.ogive.covariates or available
    surveyed, columns = stock.surveyed.values, []
    for name in names:
        if name not in available:
            raise SpecError(f"{where}: no covariate {name!r}; there is {', '.join(available)}.")
        values = _log_biomass(stock, where) if name == "log_biomass" else stock.covariates.sel(covariate=name).values
        if (unknown := surveyed & ~np.isfinite(values)).any():
            raise SpecError(f"{where}: covariate {name!r} has no value for {stock.years[unknown][0]}.")
        if np.ptp(values[surveyed]) == 0:
            raise SpecError(f"{where}: covariate {name!r} never changes.")
        columns.append(np.where(surveyed, (values - values[surveyed].mean()) / values[surveyed].std(), 0))
    return names, np.column_stack(columns)


def _closed(stock: Stock, spec: Spec, where: str) -> np.ndarray:
    if spec.ogive.closed_years is not None:
        closed = np.isin(stock.years, spec.ogive.closed_years)
    else:
        # Only the months before the survey count, so that a year's regime is known in its own autumn.
        landed = stock.catch.sel(month=slice(None, SURVEY_MONTH - 1)).sum(["age", "month"]).values
        closed = landed < spec.ogive.closed_below
    if closed.all() or not closed.any():
        raise SpecError(
            f"{where}: every year is {REGIMES[int(closed[0])]}. Set ogive.closed_years or ogive.closed_below."
        )
    return closed
