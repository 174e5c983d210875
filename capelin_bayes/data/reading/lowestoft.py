"""Catch at age in the Lowestoft layout of the VPA suite, which FLR and SAM also read."""

import re
from itertools import islice
from pathlib import Path

from ...errors import DataError
from ..limits import MAX_AGE, MAX_YEARS
from .grids import Grid, check_cells

MARK = "lowestoft layout"
_WANTED = {"": ("Catch numbers", 2), "weight": ("Stock weights", 4), "mature": ("Shares mature", 6)}
_QUANTITIES = {
    1: "landings in tonnes",
    2: "catch numbers",
    3: "catch weights",
    4: "stock weights",
    5: "mortality",
    6: "maturity",
}
_PAIR = r'[ \t"]*(\d+)[\s,;"]+(\d+)(?![\d.])'
_HEAD = (_PAIR, r'[ \t"]*([12]\d{3})[\s,;"]+([12]\d{3})(?![\d.])', _PAIR, r'[ \t"]*(\d)(?![\d.]|[\s,;"]+[\d.])')
"""Below the title: sex and quantity, the first and last year, the first and last age, and the form of the values."""


def catch_grid(text: str, path: Path, of_cod: str = "") -> Grid | None:
    """As a table of years by ages; None if the text is in another layout. `of_cod` asks for other than the catch."""
    lines = ((n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"'))
    top = list(islice(lines, 14))
    for at in range(len(top) - 4):
        found = [re.match(pattern, line) for pattern, (_, line) in zip(_HEAD, top[at:], strict=False)]
        if all(found):
            break
    else:
        return None
    _, quantity, first, last, youngest, oldest, form = (int(x) for each in found if each for x in each.groups())
    what, wanted = _WANTED.get(of_cod, ("", None))
    if quantity != wanted or form != 1:
        holds = _QUANTITIES.get(quantity, f"quantity {quantity}") if form == 1 else f"values of form {form}"
        hint = f"{what} by year and age are quantity {wanted} and form 1" if wanted else "Give a table of years by ages"
        raise DataError(f"{path}, line {top[at + 3 * (form != 1)][0]}: this Lowestoft file holds {holds}. {hint}.")
    years, ages = range(first, last + 1), range(youngest, oldest + 1)
    if not (0 < len(years) <= MAX_YEARS and youngest <= oldest <= MAX_AGE):
        raise DataError(f"{path}, line {top[at + 1][0]}: years {first}-{last} and ages {youngest}-{oldest} cannot be.")
    check_cells(len(text) // 2, str(path))
    rows = _by_year([*top[at + 4 :], *lines], len(ages), path)
    if len(rows) != len(years):
        raise DataError(f"{path}: {len(rows)} rows of values, but the years {first}-{last} need {len(years)}.")
    title = [(n, [line]) for n, line in top[:at]]
    body = [(n, [str(year), *row]) for year, (n, row) in zip(years, rows, strict=True)]
    return Grid(str(path), [(0, [MARK]), *title, (top[at + 2][0], ["year", *map(str, ages)]), *body])


def _by_year(lines: list[tuple[int, str]], ages: int, path: Path) -> list[tuple[int, list[str]]]:
    """A long row may run on over several lines, but a year starts a line."""
    rows: list[tuple[int, list[str]]] = []
    for n, line in lines:
        # A comma parts the values unless something else does, and is then a decimal mark.
        values = [x.strip('",') for x in re.split(r"[\s;]+", line.partition("#")[0]) if x.strip('",')]
        values = [x.strip('"') for x in values[0].split(",")] if len(values) == 1 < ages else values
        if rows and len(rows[-1][1]) < ages:
            rows[-1][1].extend(values)
        elif values:
            rows.append((n, values))
    for n, row in rows:
        if len(row) != ages:
            raise DataError(
                f"{path}, line {n}: the year that starts here does not have {ages} values, one for each age."
            )
    return rows
