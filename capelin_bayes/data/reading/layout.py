"""From rows of text to a table: find the header, and set aside what is not data."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from ...errors import DataError
from . import stox2
from .grids import Grid, Rows, best_header
from .options import Options
from .table import Table
from .vocabulary import (
    KEYS,
    MISSING,
    SUMMARY_ROW,
    UNITS,
    YEAR,
    age_label,
    length_label,
    month_label,
    parse_header,
    squeezed,
    tidied,
    unit_factor,
)


def _renamed(grid: Grid, options: Options) -> Rows:
    """The first rows, with the user's own headers replaced by their keys."""
    keys = {tidied(header): key for key, header in options.columns.items()}
    return [(line, [keys.get(tidied(cell), cell) for cell in row]) for line, row in grid.rows[:70]]


def has_header(grid: Grid, options: Options) -> bool:
    return best_header(_renamed(grid, options), grid.delimiter)[1] > 0


def table_of(grid: Grid, options: Options) -> Table:
    at, _ = best_header(_renamed(grid, options), grid.delimiter)
    (line, header), body = grid.rows[at], grid.rows[at + 1 :]
    repeats = [[tidied(cell) for cell in header]]
    while len(body) > 1 and (merged := _with_second_row(header, body[0][1])):
        repeats.append([tidied(cell) for cell in body[0][1]])
        header, body = merged, body[1:]
    title = " ".join(tidied(cell) for _, row in grid.rows[:at] for cell in row)
    table = Table(grid.source, pd.DataFrame(), {}, {}, options, title, grid.sheet, grid.delimiter)
    for note in grid.notes:
        table.report("note", note)
    body = [
        (n, row)
        for n, row in body
        if not any(tidied(row[0]) == each[0] and [*map(tidied, row)] == each for each in repeats)
    ]
    body = _data_rows(body, table)
    if all(len(row) == len(header) + 1 and row[-1] for _, row in body) and grid.delimiter in (" ", "\t"):
        header = ["", *header]  # R's write.table heads no column of row names
    cells = pd.DataFrame(_squared(body, len(header), table), [n for n, _ in body], dtype=object)
    names = _names(header, line, table)
    for position in (i for i in range(len(header)) if i not in names):
        if position and (cells[position] != "").any():
            raise table.error((cells[position] != "").idxmax(), f"column {position + 1} has values but no header.")
    table = replace(table, cells=cells[list(names)].rename(columns=names))
    return table if stox2.MARK in title else _selected(table)


def _with_second_row(header: list[str], row: list[str]) -> list[str] | None:
    """Join a row of units, or of ages under one heading, to the header."""
    if _is_units(row):
        row = [f"({cell.strip('()[]')})" if cell not in ("", "-") else "" for cell in row]
    pairs = list(zip([*header, *[""] * len(row)], row, strict=False))
    labels = [bool(age_label(text) or month_label(text) or length_label(text)) for text in map(tidied, row)]
    units = [bool(re.fullmatch(r"[(\[].*[)\]]", cell)) for cell in row]
    spanned = sum(label and not above for label, (above, _) in zip(labels, pairs, strict=True))
    if not all(label or unit or not cell for label, unit, cell in zip(labels, units, row, strict=True)):
        return None
    if any(labels) and not (
        spanned and any((above and not cell) or unit for (above, cell), unit in zip(pairs, units, strict=True))
    ):
        return None
    # A unit in the heading over the labels holds for each of them.
    unit = next((parse_header(above)[1] for (above, _), label in zip(pairs, labels, strict=True) if label), "")
    joined = [
        f"{cell} ({unit})" if label and unit else cell if label else _with_unit(above, cell)
        for (above, cell), label in zip(pairs, labels, strict=True)
    ]
    return joined + header[len(row) :]


def _is_units(row: list[str]) -> bool:
    """Words alone, one of them a unit."""
    words = [tidied(cell) for cell in row if cell not in ("", "-")]
    known = any(unit_factor(word.strip("()[]"), kind) for word in words for kind in UNITS)
    return (known or not words) and not any(length_label(word) for word in words)


def _with_unit(header: str, unit: str) -> str:
    """A header that states its unit keeps it, unless the two disagree."""
    key, stated = parse_header(header)
    if unit and stated and any(unit_factor(stated, kind) != unit_factor(unit[1:-1], kind) for kind in UNITS):
        return f"{key} ({stated} or {unit[1:-1]})"
    return header if stated else f"{header} {unit}".strip()


def _data_rows(body: Rows, table: Table) -> Rows:
    """Without comments, summary rows, and words below the table."""
    last = max(
        (n for n, row in body if sum(bool(re.match(r"[^a-zA-Z]{0,3}\d|-$", cell)) for cell in row[:60]) > 1), default=0
    )
    kept, skipped = [], []
    for n, row in body:
        first = tidied(next(cell for cell in row if cell))
        values = [cell for cell in row[1:] if re.fullmatch(r"[\d.,e+ -]+", cell)]
        prose = n > last > 0 and not re.match(r"[-<>\d]", first) and (table.delimiter == " " or not values)
        year_classes = n == body[0][0] and not row[0] and len(values) > 1 and all(map(YEAR.fullmatch, values))
        if prose or year_classes or (first.startswith("#") and first != "#n/a") or SUMMARY_ROW.match(first):
            skipped.append(n)
        else:
            kept.append((n, row))
    if skipped:
        table.report(
            "note",
            f"lines of words or summaries, not read as data: {', '.join(map(str, skipped[:12]))}"
            + " and more" * (len(skipped) > 12),
        )
    if not kept:
        raise DataError(f"{table.source}: no rows of data below the header.")
    return kept


def _squared(body: Rows, width: int, table: Table) -> list[list[str]]:
    short = [n for n, row in body if len(row) < width]
    for n, row in body:
        # Without delimiters for its blanks a short row is shifted, and one short row at the end is a cut-off file.
        if any(row[width:]) or (len(row) < width and (table.delimiter == " " or short == [body[-1][0]])):
            raise table.error(n, f"{len(row)} cells, but the header has {width}.")
    if short and len(short) < len(body):
        table.report(
            "warning", f"{len(short)} rows end early, from line {short[0]}; their last cells are taken as blank"
        )
    return [row[:width] + [""] * (width - len(row)) for _, row in body]


def _names(header: list[str], line: int, table: Table) -> dict[int, str]:
    """Each headed column's key by its position. Fills in the table's headers and units."""
    chosen = {tidied(text): key for key, text in table.options.columns.items()}
    parsed = {i: parse_header(text) for i, text in enumerate(header) if tidied(text)}
    present = {chosen[tidied(text)] for text in header if tidied(text) in chosen}
    names = {
        i: chosen.get(tidied(header[i])) or (f"other {key}" if key in present else key)
        for i, (key, _) in parsed.items()
    }
    if "class" in names.values() and "length" not in names.values():
        names = {i: "length" if key == "class" else key for i, key in names.items()}
    stox = any(squeezed(text) == "individualtotallength" for text in header)
    if stox:
        names = {i: key if key in KEYS.values() else squeezed(header[i]) for i, key in names.items()}
    counts = Counter(names.values())
    for i, key in names.items():
        if counts[key] > 1 and (stox or key == "note"):
            names[i] = key if key not in table.headers else f"{key} {i}"
        elif counts[key] > 1:
            both = [header[j] for j in names if names[j] == key]
            raise table.error(
                line, f"both {both[0]!r} and {both[1]!r} stand for {key}. Choose with the option columns."
            )
        table.headers[names[i]], table.units[names[i]] = header[i], parsed[i][1]
    return names


def _selected(table: Table) -> Table:
    for header, value in table.options.where.items():
        name = next((key for key, text in table.headers.items() if tidied(text) == tidied(header)), None)
        if name is None:
            continue  # the option may be meant for the catch, or the survey
        text = table.text(name)
        if not (text == tidied(str(value))).any():
            raise DataError(
                f"{table.source}: no row has {header} = {value}; "
                f"there is {', '.join(sorted(set(text) - MISSING)[:10])}."
            )
        table = table.rows(text == tidied(str(value)))
        table.report("note", f"only the rows with {header} = {value} are read")
    return table
