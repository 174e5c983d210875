"""From files to a stock: recognise each table's layout, and hand it to that layout's reader."""

from dataclasses import replace
from pathlib import Path

import xarray as xr

from ..errors import DataError
from . import institute, tidy
from .stock import Stock
from .survey import Survey
from .table import read_table

SURVEY_FILES = ("survey.csv", "cap.dat")
CATCH_FILES = ("catch.csv", "catch.dat")


def read_survey(path: str | Path, year: int | None = None) -> Survey:
    """Read one survey file. `year` dates a file without years, or picks one year of several."""
    table = read_table(Path(path))
    survey = institute.read_survey(table) if institute.is_survey(table) else tidy.read_survey(table, year)
    if year is None:
        return survey
    if year not in survey.numbers.year:
        raise DataError(f"{path}: no survey for {year}.")
    return replace(
        survey,
        numbers=survey.numbers.sel(year=[year]),
        weight=None if survey.weight is None else survey.weight.sel(year=[year]),
        findings=tuple(f for f in survey.findings if f.year in (None, year)),
    )


def read_catch(path: str | Path) -> xr.DataArray:
    """(year, age, month): billions of fish by calendar year and month."""
    table = read_table(Path(path))
    return institute.read_catch(table) if institute.is_catch(table) else tidy.read_catch(table)


def read_stock(
    survey: str | Path,
    catch: str | Path | None = None,
    covariates: str | Path | None = None,
    *,
    name: str | None = None,
) -> Stock:
    """Read a survey table, with tables of catch and of yearly covariates if there are any."""
    read = read_survey(survey)
    stock = Stock.from_arrays(
        read.numbers,
        read.weight,
        None if catch is None else read_catch(catch),
        name=str(survey),
        plus_group=read.plus_group,
        simulated=read.simulated,
        findings=read.findings,
    )
    if covariates is not None:
        series = tidy.read_covariates(read_table(Path(covariates)))
        try:
            stock = stock.with_covariates(series)
        except DataError as error:
            raise DataError(f"{covariates}: {error}") from error
    return replace(stock, name=name or Path(survey).stem)


def read_folder(folder: Path) -> Stock:
    if not folder.is_dir():
        raise DataError(f"{folder}: not a folder. Give 'simulated', 'barents' or a folder with a survey table.")
    survey = _one_of(folder, SURVEY_FILES)
    if survey is None:
        raise DataError(f"{folder}: no {' or '.join(SURVEY_FILES)} in this folder.")
    catch, covariates = _one_of(folder, CATCH_FILES), _one_of(folder, ("covariates.csv",))
    return read_stock(survey, catch, covariates, name=folder.resolve().name)


def _one_of(folder: Path, names: tuple[str, ...]) -> Path | None:
    present = sorted(path for path in folder.iterdir() if path.name.lower() in names)
    if len(present) > 1:
        raise DataError(f"{folder}: holds both {present[0].name} and {present[1].name}. Keep one.")
    return present[0] if present else None
