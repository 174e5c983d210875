"""A capelin-like stock with a known truth."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from ..data.stock import MONTHS, Stock
from ..errors import SpecError
from .growth import grow
from .ogive import class_edges, logistic_ogive
from .projection import after_a_year, floored

LENGTH = np.arange(5.25, 21, 0.5)
EDGES = class_edges(LENGTH)
WEIGHT = 0.0035 * LENGTH**3.1
AGES = np.arange(1, 6)
STATES = ("collapse", "moderate", "high")
SEASON = np.array([0.1, 0.05, 0.05, 0, 0.1, 0.1, 0, 0, 0, 0, 0.4, 0.2])
"""Shares of a year's catch, from October."""
BURN_IN = 12


@dataclass(frozen=True)
class Truth:
    """What the simulator assumes. `p1` and `p2` are by state: collapse, moderate, high."""

    p1: tuple[float, float, float] = (0.7, 0.6, 0.5)
    p2: tuple[float, float, float] = (13.4, 13.9, 14.4)
    p3: float = 0.055
    nu: float = 20.0
    spawner_survival: float = 0.06
    mortality_sd: float = 0.35
    survey_sd: float = 0.12
    state_bounds: tuple[float, float] = (1000.0, 3500.0)
    """The true biomass, in kt, that parts the states."""
    recruits: tuple[float, float, float] = (22.0, 170.0, 480.0)
    """Median billions at age 1 in a failed, an ordinary and a strong run of years."""
    run_years: tuple[int, int] = (4, 6)
    harvest_rate: float = 0.08
    """The share of next autumn's ages 2 and up that is caught, unless the stock has collapsed."""


def simulate(seed: int = 1, *, years: int = 48, first_year: int = 1972, truth: Truth | None = None) -> Stock:
    """Simulate a survey and its catches; the stock's `truth` holds the parameters and the states.

    Runs of failed, ordinary and strong recruitment drive the biomass, and the biomass selects the ogive.
    """
    if years < 2 or seed < 0:
        raise SpecError(f"A simulation needs 2 or more years and a seed of 0 or more, not {years} and {seed}.")
    truth = truth or Truth()
    rng = np.random.default_rng(seed)
    steps = BURN_IN + years
    recruits = _recruitment(rng, steps, truth)
    p3 = truth.p3 * np.exp(truth.mortality_sd * rng.standard_normal(steps))
    numbers = np.zeros((steps + 1, AGES.size, LENGTH.size))
    catch = np.zeros((steps + 1, AGES.size, 12))
    state = np.zeros(steps, dtype=int)
    for t in range(steps):
        numbers[t, 0] = recruits[t] * np.diff(ndtr((EDGES - rng.normal(9.6, 0.45)) / 1.25))
        biomass = numbers[t].sum(axis=0) @ WEIGHT
        state[t] = np.searchsorted(truth.state_bounds, biomass)
        numbers[t + 1, 1:], caught = _advance(rng, numbers[t], biomass, int(state[t]), p3[t], truth)
        catch[t, :-1, 9:], catch[t + 1, 1:, :9] = caught[:, :3], caught[:, 3:]

    kept = slice(BURN_IN, steps)
    error = truth.survey_sd * rng.standard_t(4, years)
    year = np.arange(first_year, first_year + years)
    seen = np.round(numbers[kept] * np.exp(error)[:, None, None], 3)
    stock = Stock.from_arrays(
        xr.DataArray(seen, coords={"year": year, "age": AGES, "length": LENGTH}),
        xr.DataArray(np.tile(WEIGHT.round(2), (years, 1)), coords={"year": year, "length": LENGTH}),
        xr.DataArray(catch[kept].round(5), coords={"year": year, "age": AGES, "month": MONTHS}),
        name="simulated",
        plus_group=True,
        simulated=True,
    )
    known = xr.Dataset(
        {
            **{key: getattr(truth, key) for key in ("p3", "nu", "spawner_survival", "mortality_sd", "survey_sd")},
            "p1_state": ("state", list(truth.p1)),
            "p2_state": ("state", list(truth.p2)),
            "path": ("year", state[kept]),
            "p3_year": ("year", p3[kept]),
            "survey_error": ("year", error),
            "biomass": ("year", numbers[kept].sum(axis=1) @ WEIGHT),
        },
        coords={"year": year, "state": list(STATES)},
    )
    return replace(stock, truth=known)


def _recruitment(rng: np.random.Generator, steps: int, truth: Truth) -> np.ndarray:
    median: list[float] = []
    level = 1
    while len(median) < steps:
        median += [truth.recruits[level]] * rng.integers(*truth.run_years, endpoint=True)
        level = (level + 1) % 3
    return np.array(median[:steps]) * rng.lognormal(0, 0.25, steps)


def _advance(
    rng: np.random.Generator, numbers: np.ndarray, biomass: float, state: int, p3: np.ndarray, truth: Truth
) -> tuple[np.ndarray, np.ndarray]:
    """Next autumn's ages 2 and up by length, and the catch of those cohorts by month from October."""
    fish = np.vstack([numbers[:-2], numbers[-2:].sum(axis=0)])
    maturing = fish * logistic_ogive(LENGTH, truth.p1[state], truth.p2[state])
    unfished = after_a_year(fish, maturing, np.zeros(12), p3, truth.spawner_survival)
    caught = (truth.harvest_rate if state else 0.0) * unfished.sum(axis=1)[:, None] * SEASON
    mean = floored(after_a_year(fish.sum(1), maturing.sum(1), caught, p3, truth.spawner_survival), 1e-9)
    count = rng.gamma(truth.nu, mean / truth.nu)
    shape = unfished / np.maximum(unfished.sum(axis=1, keepdims=True), 1e-300)
    # Crowded fish grow less, and older fish less than young ones.
    increments = np.array([3.4, 2.2, 1.5, 1.0]) * np.exp(rng.normal(0, 0.1) - biomass / 25_000)
    grown = [grow(n * row, EDGES, cm) for n, row, cm in zip(count, shape, increments, strict=True)]
    return np.array(grown), caught
