"""Checks that hold for a stock from any source."""

import numpy as np
import xarray as xr

from ..errors import DataError
from .findings import Finding

MAX_YEARS = 1000


def check_arrays(name: str, numbers: xr.DataArray, weight: xr.DataArray | None, catch: xr.DataArray | None) -> None:
    """Refuse arrays that no model could use, or that would lose values when aligned."""
    _check_array(name, "numbers", numbers, ("year", "age", "length"))
    first, last = int(numbers.year.min()), int(numbers.year.max())
    if last - first >= MAX_YEARS:
        raise DataError(f"{name}: the years run from {first} to {last}, over {MAX_YEARS}. Is one mistyped?")
    ages = np.sort(numbers.age.values)
    if (np.diff(ages) != 1).any():
        raise DataError(f"{name}: ages must follow one another, but are {ages.tolist()}.")
    if numbers.length.size < 2 or (numbers.length <= 0).any():
        raise DataError(f"{name}: an ogive needs two or more length classes, all above 0 cm.")
    if not (numbers > 0).any():
        raise DataError(f"{name}: the survey holds no fish.")
    holes = numbers.isnull() & numbers.notnull().any(["age", "length"])
    if holes.any():
        raise DataError(
            f"{name}: numbers are missing at {_first(holes)}. Give 0 for no fish, or leave the whole year out."
        )
    if weight is not None:
        _check_array(name, "weight", weight, ("year", "length"))
        _check_within(name, "weight", weight.length, numbers.length.values)
    if catch is not None:
        _check_array(name, "catch", catch, ("year", "age", "month"))
        _check_within(name, "catch", catch.month, np.arange(1, 13))


def stock_findings(numbers: xr.DataArray, weight: xr.DataArray | None, catch: xr.DataArray | None) -> list[Finding]:
    """What looks wrong in arrays that passed `check_arrays`."""
    total = numbers.sum(["age", "length"])
    span = range(int(total.year.min()), int(total.year.max()) + 1)
    found = []
    for year in span:
        if year not in total.year:
            found.append(Finding("note", "no survey; the year is a gap", year))
        elif total.sel(year=year) == 0:
            found.append(Finding("warning", "the survey holds no fish; the year is a gap", year))
    if weight is None:
        found.append(Finding("note", "no weights, so no biomass"))
    else:
        found += _unweighed(numbers, weight)
    if catch is None:
        found.append(Finding("note", "no catch table; catches are taken as zero"))
    else:
        found += _catch_coverage(catch, span, numbers.age.values)
    return found


def _unweighed(numbers: xr.DataArray, weight: xr.DataArray) -> list[Finding]:
    fish = numbers.sum("age")
    lost = fish.where(~(weight.reindex_like(fish) > 0), 0)
    found = []
    for row in lost:
        if (at := row[row > 0]).size:
            lengths = ", ".join(f"{length:g}" for length in at.length.values)
            message = f"{float(at.sum()):.3g} billion fish at {lengths} cm have no weight, and add no biomass"
            found.append(Finding("warning", message, int(row.year)))
    return found


def _catch_coverage(catch: xr.DataArray, span: range, ages: np.ndarray) -> list[Finding]:
    reported = catch.year.values[catch.notnull().any(["age", "month"]).values]
    found = [
        Finding("warning", "no catch is reported; it is taken as zero", year) for year in span if year not in reported
    ]
    outside = catch.where(~(catch.year.isin(span) & catch.age.isin(ages)))
    if (unused := float(outside.sum())) > 0:
        message = f"{unused:.3g} billion fish were caught outside the survey's years or ages, and are not used"
        found.append(Finding("warning", message))
    return found


def _check_array(name: str, what: str, array: xr.DataArray, dims: tuple[str, ...]) -> None:
    if set(array.dims) != set(dims) or any(dim not in array.coords for dim in dims) or not array.size:
        raise DataError(f"{name}: {what} needs the labelled, non-empty dimensions {dims}, not {array.dims}.")
    for dim in dims:
        labels = array[dim].values
        if labels.dtype.kind not in "iuf" or (dim != "length" and (labels % 1 != 0).any()):
            raise DataError(f"{name}: each {dim} of {what} must be a {'' if dim == 'length' else 'whole '}number.")
        if array.indexes[dim].has_duplicates:
            raise DataError(f"{name}: {what} has the same {dim} twice.")
    if (bad := (array < 0) | np.isinf(array)).any():
        raise DataError(f"{name}: {what} is negative or infinite at {_first(bad)}.")


def _check_within(name: str, what: str, labels: xr.DataArray, allowed: np.ndarray) -> None:
    if (stray := np.setdiff1d(labels.values, allowed)).size:
        raise DataError(f"{name}: {what} has {labels.name} {stray[0]:g}, which is not among {allowed.tolist()}.")


def _first(mask: xr.DataArray) -> str:
    index = np.argwhere(mask.values)[0]
    return ", ".join(f"{dim} {mask[dim].values[i]:g}" for dim, i in zip(mask.dims, index, strict=True))
