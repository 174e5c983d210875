"""Catch tables: by month, or by season with a stated split."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import DataError
from ..survey import Catch
from . import totals
from .options import Options
from .sources import Source, name_of, read_tables
from .surveys import amounts, dated
from .table import Table, by_value
from .vocabulary import age_label, month_label, tidied, unit_factor

# The digits in the institute's headers are shares of a season's catch, not months.
_INSTITUTE = {
    **{"winter05": "10", "winter03": "11", "winter02": "12", "spring01": "1", "spring05": "2", "spring04": "3"},
    **{"fill0": "4", "fill1": "5", "fill2": "6", "fill3": "7", "autumn08": "8", "autumn02": "9"},
}
_SEASONS = {"winter", "spring", "summer", "autumn", "fall", "vinter", "vår", "sommer", "høst", "q1", "q2", "q3", "q4"}


def catch_of(source: Source, options: Options) -> Catch:
    seasons = {tidied(str(name)) for name in options.split} | _SEASONS
    tables = [
        dated(table) for table in read_tables(source, options, "month", "season", "catch", "winter05", "jan", *seasons)
    ]
    cells = pd.concat([_cells(table, seasons) for table in tables])
    if cells.index.has_duplicates:
        year = cells.index[cells.index.duplicated()][0][0]
        raise DataError(f"{name_of(source)}: several sheets or objects hold {year}. Choose one with the option sheet.")
    findings = tuple(dict.fromkeys(f for table in tables for f in table.findings))
    numbers = xr.DataArray.from_series(cells).rename("catch").assign_attrs(units="billions")
    return Catch(numbers, findings, any(table.simulated for table in tables))


def _cells(table: Table, seasons: set[str]) -> pd.Series:
    """Billions by year, age and month."""
    if "length" in table:
        raise DataError(
            f"{table.source}: has lengths, so it looks like a survey. A catch table is by year, age and month."
        )
    in_tonnes = "number" in table and unit_factor(table.units.get("catch", ""), "biomass")
    value = "catch" if "catch" in table and not in_tonnes else "number"
    if "winter05" in table:
        table = replace(
            table.melted("month", _INSTITUTE.get, value), units={value: table.options.catch_unit or "billions"}
        )
    elif "age" not in table:
        table = table.melted("age", age_label, value)
    elif "month" not in table and "season" not in table:
        by_season = seasons & set(table.cells)
        table = (
            table.melted("season", lambda name: name if name in seasons else None, value)
            if by_season
            else table.melted("month", month_label, value)
        )
    period = "season" if "season" in table and "month" not in table else "month"
    table.report_unused(["year", "age", period, value, "total"], "warning")
    summed = totals.is_total(table, "year", "age", period)
    number, body = amounts(table, value, "catch_unit"), table.without(summed)
    labels = body.text(period)
    cells = pd.DataFrame({"year": body.years(), "age": body.ages()[0], "period": pd.factorize(labels)[0]})
    if period == "month":
        cells["period"] = by_value(labels, lambda label: int(month_label(label) or 0)).astype(int)
        if (bad := ~cells["period"].between(1, 12)).any():
            raise table.error(bad.idxmax(), f"{labels[bad].iloc[0]!r} is not a month.")
    body.check_distinct(cells.rename(columns={"period": period}))
    cells["number"] = number[~summed.any(axis=1)]
    if blank := int(cells["number"].isna().sum()):
        table.report("note", f"{blank} cells without a number are read as no catch")
    _check_totals(table, body, cells, summed, number, value)
    if (lost := cells["number"][cells["age"].isna()].sum()) > 0:
        table.report("warning", f"{lost:.4g} billion fish caught have no age, and are left out")
    if period == "season":
        cells = _by_month(table, cells.assign(season=labels))
    cells = cells.dropna(subset="age").astype({"age": int}).rename(columns={"period": "month"})
    catch = cells.groupby(["year", "age", "month"])["number"].sum(min_count=1)
    # A blank among a year's figures is no catch; a year of blanks is not reported.
    return catch.fillna(0).where(catch.groupby("year").transform("count") > 0)


def _check_totals(
    table: Table, body: Table, cells: pd.DataFrame, summed: pd.DataFrame, number: pd.Series, value: str
) -> None:
    if "total" in body:
        stated = (
            amounts(replace(body, units={"total": body.units[value]}), "total", "catch_unit").groupby(level=0).first()
        )
        sums = cells["number"].groupby(level=0).sum()
        wrong = (sums - stated).abs() > totals.tolerance(cells["number"].to_numpy(), 12, stated.to_numpy())
        for line in stated.index[wrong]:
            table.report(
                "warning",
                f"line {line} adds up to {sums[line]:.4g} billion, but its total is {stated[line]:.4g}; "
                "the cells are used",
            )
    if (rows := summed.any(axis=1)).any():
        foot, own = table.rows(rows), ~summed[rows]
        keys = {
            k: foot.parse(foot.text(k).where(own[k], "").str.rstrip("+"), k, missing=True, whole=True)
            for k in ("year", "age")
            if k in foot
        }
        keys["age"] = keys["age"].mask(own["age"] & keys["age"].isna(), totals.NO_AGE)
        period = summed.columns[-1]
        keys["period"] = foot.text(period).map(dict(zip(body.text(period), cells["period"], strict=True)))
        totals.check_total_rows(table, cells, pd.DataFrame(keys | {"number": number[rows]}).astype(float))


def _by_month(table: Table, cells: pd.DataFrame) -> pd.DataFrame:
    split = {tidied(str(name)): shares for name, shares in table.options.split.items()}
    parts = []
    for season, rows in cells.groupby("season"):
        shares = split.get(str(season), {})
        if not set(shares) <= set(range(1, 13)) or not np.isclose(sum(shares.values()), 1) or min(shares.values()) < 0:
            raise table.error(
                rows.index[0],
                f"the season {season!r} needs shares by month that add up to 1. Set the option split, for example "
                f"{{{season!r}: {{2: 0.3, 3: 0.7}}}}.",
            )
        parts += [rows.assign(period=month, number=rows["number"] * share) for month, share in shares.items()]
    return pd.concat(parts)
