"""The smaller tables: covariates, single fish, catch rates and cod."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import DataError, DataWarning
from ...results import SIMULATED, labelled
from . import containers, totals
from .grids import check_cells
from .options import Options
from .sources import Source, read_table
from .table import Table
from .text import read_bytes
from .vocabulary import MISSING, age_label

_MATURE = dict.fromkeys(("1", "true", "yes", "ja", "mature", "maturing", "moden"), 1.0)
_MATURE |= dict.fromkeys(("0", "false", "no", "nei", "immature", "umoden"), 0.0)
_COD_MATRICES = {
    "Nco": ("numbers", 10.0),
    "Wco": ("weight", 1e-3),
    "Oco": ("mature", 1.0),
    "SV": ("svalbard", 1.0),
    "Cco": ("consumption", 1.0),
}


def read_covariates(source: Source, **options: Any) -> pd.DataFrame:
    table = read_table(source, Options.of(**options), "year")
    years = table.years().rename("year")
    table.check_distinct(years.to_frame())
    names = [name for name in table.cells if name not in ("year", "note")]
    return _finished(
        table,
        pd.DataFrame({table.headers[n]: table.numbers(n, missing=True, signed=True) for n in names}).set_index(years),
    )


def read_fish(source: Source, **options: Any) -> pd.DataFrame:
    """Single fish: `length` in cm and, where the table has them, `year`, `station`, `age`, `stage` and `mature`.

    A row with a `number` stands for that many fish.
    """
    table = read_table(source, Options.of(**options), "length")
    fish = pd.DataFrame({"length": table.measured("length", "length")})
    if fish["length"].max() < 2 and not (table.units["length"] or table.options.length_unit):
        raise DataError(f"{table.source}: no length is over 2, so they may be in metres. Set the option length_unit.")
    if "year" in table or table.options.year is not None:
        fish["year"] = table.years()
    if "age" in table:
        fish["age"] = table.ages()[0]
    for name in (name for name in ("station", "stage", "mature") if name in table):
        fish[name] = (
            table.text(name).mask(table.text(name).isin(MISSING)).str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
        )
    if "stage" in fish and fish["stage"].dropna().str.isdecimal().all():
        fish["stage"] = fish["stage"].astype(float)
    if "mature" in fish:
        if (bad := fish["mature"].notna() & ~fish["mature"].isin(_MATURE)).any():
            raise table.error(bad.idxmax(), f"{fish['mature'][bad].iloc[0]!r} is neither mature nor immature.")
        fish["mature"] = fish["mature"].map(_MATURE).astype(float)
    if "number" in table:
        counts = table.numbers("number", whole=True)
        check_cells(int(counts.sum()), table.source)
        fish = fish.loc[fish.index.repeat(counts)]
    if "year" in table and table.options.year is not None:
        fish = fish[fish["year"] == table.options.year]
    return _finished(table, fish.rename_axis("line"))


def read_catch_rates(source: Source, **options: Any) -> pd.DataFrame:
    """(year, age): catch per unit of effort, in the table's own units. It holds either that, or catch and `effort`."""
    table = read_table(source, Options.of(**options), "cpue", "effort")
    value = next((name for name in ("cpue", "catch", "number") if name in table), "cpue")
    if "age" not in table:
        if "cpue" in table:
            raise DataError(f"{table.source}: one cpue for all ages gives no rates by age. Give the effort instead.")
        table = table.melted("age", age_label, value)
    elif value != "cpue":
        table.text("effort")
    table = table.rows(~totals.is_total(table, "year", "age").any(axis=1))
    cells = pd.DataFrame(
        {"year": table.years(), "age": table.parse(table.text("age").str.rstrip("+"), "age", whole=True)}
    )
    table.check_distinct(cells)
    table.report_unused(["year", "age", value, "effort", "total"], "warning")
    cells["rate"] = table.numbers(value, missing=True)
    if "effort" in table and (value != "cpue" or table.headers[value] == "by age"):
        if (idle := (effort := table.numbers("effort")) == 0).any():
            raise table.error(idle.idxmax(), "the effort is 0.")
        cells["rate"] /= effort
    return _finished(table, cells.pivot(index="year", columns="age", values="rate"))


def read_cod(source: Source, **options: Any) -> xr.Dataset:
    """(year, age) on 1 January: `numbers` (billions), `weight` (kg), the shares `mature` and `svalbard`, and any
    `consumption` (kg of capelin for each cod, January to March). The institute's R list is read too."""
    if isinstance(source, str | Path):
        content = containers.unpacked(read_bytes(Path(source)), Path(source))
        objects = containers.r_objects(content, Path(source)) if containers.is_r(content) else {}
        matrices = {name.rpartition("$")[2]: value for name, value in objects.items()}
        if set(_COD_MATRICES) <= set(matrices):
            arrays = {name: _by_year_and_age(matrices[key]) * factor for key, (name, factor) in _COD_MATRICES.items()}
            return xr.Dataset(arrays).dropna("year", subset=["numbers"])
    table = read_table(source, Options.of(**options), "svalbard")
    cells = pd.DataFrame(
        {"year": table.years(), "age": table.parse(table.text("age").str.rstrip("+"), "age", whole=True)}
    )
    table.check_distinct(cells)
    cells["numbers"], cells["weight"] = table.measured("number", "number"), table.measured("weight", "weight") / 1000
    for name in ("mature", "svalbard"):
        cells[name] = table.numbers(name)
        if (cells[name] > 1).any():
            raise table.error((cells[name] > 1).idxmax(), f"{name} must be a share from 0 to 1.")
    cells["consumption"] = table.numbers("consumption", missing=True) if "consumption" in table else np.nan
    cod = _finished(table, cells.set_index(["year", "age"]))
    return cod.to_xarray().assign_attrs(note=cod.attrs["note"])


def _by_year_and_age(matrix: xr.DataArray) -> xr.DataArray:
    labels = {name: matrix[dim].values.astype(int) for name, dim in zip(("year", "age"), matrix.dims, strict=True)}
    return xr.DataArray(matrix.values, coords=labels).drop_duplicates("year")  # the last year of Cco is repeated


def _finished(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    """A plain table has no findings, so warnings are raised."""
    for finding in dict.fromkeys(table.findings):
        if finding.level != "note" or "not read" in finding.message:
            warnings.warn(str(finding).removeprefix("warning: "), DataWarning, stacklevel=3)
    return labelled(frame, SIMULATED if table.simulated else "")
