"""The survey and catch tables of the Institute of Marine Research (`cap.dat`, `catch.dat`)."""

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import DataError
from .findings import Finding
from .survey import Survey
from .table import Table

# The digits in these names are shares of a season's catch, not months.
MONTH_OF_COLUMN = {
    **{"winter05": 10, "winter03": 11, "winter02": 12},
    **{"spring01": 1, "spring05": 2, "spring04": 3},
    **{"fill0": 4, "fill1": 5, "fill2": 6, "fill3": 7},
    **{"autumn08": 8, "autumn02": 9},
}


def is_survey(table: Table) -> bool:
    return "length.group" in table


def is_catch(table: Table) -> bool:
    return "winter05" in table


def read_survey(table: Table) -> Survey:
    ages = [name for name in table.cells if name.isdecimal()]
    if not ages:
        raise DataError(f"{table.path}: no age columns (1, 2, ...) in the header.")
    year = table.column("year", whole=True)
    length, findings = _lengths(table, year)
    columns = {name: table.column(name) for name in [*ages, "sum(10e9)", "meanweight(g)"]}
    rows = table.keyed({"year": year, "length": length}, columns).to_xarray()
    numbers = rows[ages].to_dataarray("age").assign_coords(age=[int(age) for age in ages]).fillna(0)
    for y in rows.year.values:
        if message := _sum_mismatch(numbers.sel(year=y), rows["sum(10e9)"].sel(year=y).fillna(0).values):
            findings.append(Finding("warning", message, int(y), table.path.name))
    weight = rows["meanweight(g)"]
    numbers = numbers.transpose("year", "age", "length")
    return Survey(numbers, weight.where(weight > 0), tuple(findings), plus_group=True)


def read_catch(table: Table) -> xr.DataArray:
    keys = {name: table.column(name, whole=True) for name in ("year", "age")}
    rows = table.keyed(keys, {name: table.column(name) for name in MONTH_OF_COLUMN})
    return rows.to_xarray().to_dataarray("month").assign_coords(month=list(MONTH_OF_COLUMN.values()))


def _lengths(table: Table, year: pd.Series) -> tuple[pd.Series, list[Finding]]:
    """Class mid-points, with each zero replaced by the length that its class has on other lines."""
    group, given = table.column("length.group", whole=True), table.column("meanlength(cm)")
    length = group.map(given[given > 0].groupby(group).agg(lambda lengths: lengths.mode().iloc[0]))
    if (unknown := length.isna()).any():
        line = unknown.idxmax()
        raise table.error(line, f"the length is 0, and no other line gives one for class {group[line]}.")
    if (differs := (given > 0) & (given != length)).any():
        line = differs.idxmax()
        raise table.error(line, f"class {group[line]} is {given[line]:g} cm, but {length[line]:g} cm elsewhere.")
    findings = [
        Finding(
            "repaired",
            f"the length was 0 in {n} {'class' if n == 1 else 'classes'}; taken from the class index",
            int(y),
            table.path.name,
        )
        for y, n in year[given == 0].value_counts().sort_index().items()
    ]
    return length, findings


def _sum_mismatch(numbers: xr.DataArray, stated: np.ndarray) -> str | None:
    """Say so if one year's cells miss their row sums, and name an age whose shift would explain it."""
    cells = numbers.transpose("age", "length").values
    tolerance = 0.005 * (len(cells) + 1) + 0.01 * stated  # each cell and the sum are rounded to 0.01
    misfit = cells.sum(0) - stated
    if (np.abs(misfit) <= tolerance).all():
        return None
    for age, column in zip(numbers.age.values, cells, strict=True):
        for step, side in ((-1, "high"), (1, "low")):
            if (np.abs(misfit - column + np.roll(column, step)) <= tolerance).all():
                return (
                    f"the age-{age} column seems to be shifted one length class too {side}: "
                    "the row sums match only if it is moved back; left unchanged"
                )
    worst = np.argmax(np.abs(misfit) - tolerance)
    return (
        f"the cells at {numbers.length.values[worst]:g} cm add up to {cells[:, worst].sum():.4g}, "
        f"but the row sum is {stated[worst]:.4g}; the cells are used"
    )
