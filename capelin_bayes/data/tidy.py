"""The tidy CSV layout: one row a cell, with units in the headers."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from ..errors import DataError
from ..files import write_csv
from ..results import SIMULATED
from .checks import MAX_YEARS
from .findings import Finding
from .stock import Stock
from .survey import Survey
from .table import Table

NUMBER, LENGTH, WEIGHT = "number_billions", "length_cm", "weight_g"
MAX_CLASSES = 2000


def read_survey(table: Table, year: int | None = None) -> Survey:
    if "year" not in table and year is not None:
        table = replace(table, cells=table.cells.assign(year=str(year)))
    table, plus_group = _without_plus(table)
    keys = {name: table.column(name, whole=True) for name in ("year", "age")} | {"length": table.column(LENGTH)}
    if keys["length"].nunique() > MAX_CLASSES or max(keys["year"].nunique(), keys["age"].max()) > MAX_YEARS:
        raise DataError(f"{table.path}: over {MAX_CLASSES} length classes, or {MAX_YEARS} years or ages.")
    values = {"numbers": table.column(NUMBER)}
    if WEIGHT in table:
        values["weight"] = table.column(WEIGHT, blanks=True)
    cells = table.keyed(keys, values).to_xarray()
    numbers = cells["numbers"].fillna(0)
    findings = _unused_columns(table, {"year", "age", LENGTH, NUMBER, WEIGHT})
    for y, age in numbers.sum("length").where(cells["numbers"].isnull().all("length")).to_series().dropna().index:
        message = f"no rows for age {age}; read as a count below the detection limit"
        findings.append(Finding("note", message, int(y), table.path.name))
    weight = _weight_at_length(cells["weight"], numbers) if WEIGHT in table else None
    simulated = "note" in table and table.cells["note"].str.contains(SIMULATED).any()
    return Survey(numbers, weight, tuple(findings), plus_group, bool(simulated))


def read_catch(table: Table) -> xr.DataArray:
    table, _ = _without_plus(table)
    keys = {name: table.column(name, whole=True) for name in ("year", "age", "month")}
    if (bad := ~keys["month"].between(1, 12)).any():
        raise table.error(bad.idxmax(), f"month {keys['month'][bad.idxmax()]} is not from 1 to 12.")
    return table.keyed(keys, {"catch": table.column(NUMBER)})["catch"].to_xarray()


def read_covariates(table: Table) -> pd.DataFrame:
    names = [name for name in table.cells if name not in ("year", "note")]
    columns = {name: table.column(name, signed=True, blanks=True) for name in names}
    return table.keyed({"year": table.column("year", whole=True)}, columns)


def write_stock(stock: Stock, folder: str | Path) -> None:
    """Write a folder that `load_data` reads back; refuse to replace tables that are already there."""
    cells = xr.Dataset({NUMBER: stock.numbers, WEIGHT: stock.weight}).to_dataframe(["year", "age", "length"])
    survey = cells.dropna(subset=NUMBER).dropna(axis=1, how="all").rename_axis(index={"length": LENGTH})
    if stock.plus_group:
        oldest = int(stock.numbers.age[-1])
        survey = survey.rename(index={oldest: f"{oldest}+"}, level="age")
    tables = {
        "survey.csv": survey,
        "catch.csv": stock.catch.to_dataframe(NUMBER).dropna(),
        "covariates.csv": pd.DataFrame(stock.covariates.to_pandas()),
    }
    for name in tables:
        if (Path(folder) / name).exists():
            raise DataError(f"{Path(folder) / name} exists already. Remove it, or choose another folder.")
    for name, table in tables.items():
        if not table.empty:
            write_csv(stock.label(table), Path(folder) / name)


def _without_plus(table: Table) -> tuple[Table, bool]:
    """Strip the mark from an oldest age written as `5+`."""
    if "age" not in table or not (marked := table.cells["age"].str.endswith("+")).any():
        return table, False
    plain = replace(table, cells=table.cells.assign(age=table.cells["age"].str.removesuffix("+")))
    age = plain.column("age", whole=True)
    if (younger := marked & (age < age.max())).any():
        raise table.error(younger.idxmax(), f"only the oldest age, {age.max()}, can be a plus group.")
    return plain, True


def _weight_at_length(weight: xr.DataArray, numbers: xr.DataArray) -> xr.DataArray:
    """Average over ages by their numbers, which keeps the biomass of each length class."""
    weight = weight.where(weight > 0)
    heaviest = weight.fillna(0).max("age")
    same = ((weight == heaviest) | weight.isnull()).all("age")
    return heaviest.where(heaviest > 0).where(same, weight.weighted(numbers).mean("age"))


def _unused_columns(table: Table, used: set[str]) -> list[Finding]:
    unused = [name for name in table.cells if name not in {*used, "note"}]
    return [Finding("note", f"the column {name!r} is not used", source=table.path.name) for name in unused]
