"""From a path or an object to its tables."""

import re
from pathlib import Path

import pandas as pd
import xarray as xr

from ...errors import DataError
from ...files import user_path
from . import biotic, containers, datras, lowestoft, stox2
from .grids import Grid, frame_grid, text_grid
from .layout import as_asked, has_header, table_of
from .options import Options, name_of
from .table import Table
from .text import decode, read_bytes
from .vocabulary import YEAR, tidied

type Source = str | Path | pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset


def read_tables(source: Source, options: Options, *needs: str, of_cod: str = "") -> list[Table]:
    """The tables of a source; of several, only those that have one of the columns `needs`.

    `of_cod` names what a table of years by ages holds. Its years may then lack a header, as R and pandas write them.
    """
    grids = _grids(source, options, of_cod)
    if grids and grids[0].sheet and options.apply("sheet") is not None:
        names = [grid.sheet for grid in grids]
        if not (grids := [grid for grid in grids if grid.sheet == options.sheet]):
            raise DataError(f"{name_of(source)}: no sheet or object {options.sheet!r}; there is {', '.join(names)}.")
    tables = {grid.sheet: table_of(grid, options) for grid in grids if has_header(grid, options)}
    if len(tables) > 1:
        tables = {name: table for name, table in tables.items() if any(need in table for need in needs)} or tables
    if not tables:
        raise DataError(
            f"{name_of(source)}: found no header with rows of data below it. A header names columns such as year, age "
            "and length, in English or Norwegian; the option columns names others."
        )
    if skipped := [grid.sheet for grid in grids if grid.sheet not in tables and grid.rows]:
        next(iter(tables.values())).report("warning", f"sheets or objects not read: {', '.join(skipped)}")
    wanted = [tidied(str(header)) for header in options.where]
    if len({tuple(key in map(tidied, x.headers.values()) for key in wanted) for x in tables.values()}) > 1:
        raise DataError(f"{name_of(source)}: only some of the sheets have the columns that the option where names.")
    return [as_asked(table) for table in tables.values()]


def read_table(source: Source, options: Options, *needs: str, of_cod: str = "") -> Table:
    table, *more = read_tables(source, options, *needs, of_cod=of_cod)
    if more:
        raise DataError(
            f"{name_of(source)}: holds several tables ({table.sheet}, {more[0].sheet}). Set the option sheet."
        )
    return table


def _with_year_header(text: str) -> str:
    """If the first line has only ages, and the second starts with a year."""
    found = re.match(
        rf'(?:"")?[ ,;\t]*(?=(?:"?X?\d\d?\+?"?[ ,;\t]+)+[^\n]*\n *"?{YEAR.pattern}"?(?P<mark>[ ,;\t]))', text
    )
    return f"year{found['mark']}{text[found.end() :]}" if found else text


def _grids(source: Source, options: Options, of_cod: str) -> list[Grid]:
    unnamed = of_cod and isinstance(source, pd.DataFrame) and source.index.names == [None]
    if unnamed and all(YEAR.fullmatch(str(label)) for label in pd.DataFrame(source).index):
        source = pd.DataFrame(source).rename_axis("year")
    if isinstance(source, pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset):
        return [frame_grid(source, name_of(source))]
    if not isinstance(source, str | Path):
        raise DataError(f"Give a path, or a pandas or xarray object, not {name_of(source)}.")
    path = user_path(source)
    content = containers.unpacked(read_bytes(path), path)
    if content.startswith((containers.ZIP, containers.OLD_EXCEL)):
        return containers.workbook_grids(content, path)
    if containers.is_r(content):
        return containers.r_grids(content, path)
    text, assumed = decode(content, path, options.apply("encoding"))
    if biotic.is_xml(text):
        return [biotic.fish_grid(text, path)]
    if stox2.is_report(text):
        grid = stox2.total_block(text, path, options)
    else:
        text = _with_year_header(text) if of_cod else text
        grid = lowestoft.catch_grid(text, path, of_cod) or text_grid(datras.only_ca(text), path)
    if assumed:
        grid.notes.append("not UTF-8, so read as Windows-1252; the option encoding names another code page")
    return [grid]
