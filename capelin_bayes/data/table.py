"""Text tables, read so that every error can name its file, line and column."""

import codecs
import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError


@dataclass(frozen=True)
class Table:
    """Cells as text, indexed by line number, under lower-case headers."""

    path: Path
    cells: pd.DataFrame

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def error(self, line: int, message: str) -> DataError:
        return DataError(f"{self.path}, line {line}: {message}")

    def column(self, name: str, *, whole: bool = False, signed: bool = False, blanks: bool = False) -> pd.Series:
        """A column of finite numbers, by default none negative or blank."""
        if name not in self:
            raise DataError(f"{self.path}: no column {name!r}; the header has {', '.join(self.cells)}.")
        text = self.cells[name]
        values = text.map(_number).astype(float)
        allowed = text.str.lower().isin(["", "na", "nan"]) & blanks
        faults = {
            "is not a number": ~np.isfinite(values) & ~allowed,
            "is negative": (values < 0) & (not signed),
            "is not a whole number": ((values % 1 > 0) | (values.abs() > 1e15)) & whole,
        }
        for cause, bad in faults.items():
            if bad.any():
                raise self.error(bad.idxmax(), f"{text[bad.idxmax()]!r} in column {name!r} {cause}.")
        return values.astype(int) if whole else values

    def keyed(self, keys: dict[str, pd.Series], values: dict[str, pd.Series]) -> pd.DataFrame:
        """Columns indexed by keys that no two lines share."""
        frame = pd.DataFrame(keys | values)
        if (again := frame.duplicated(list(keys))).any():
            line = again.idxmax()
            same = (frame[list(keys)] == frame.loc[line, list(keys)]).all(axis=1)
            cell = ", ".join(f"{key} {keys[key][line]:g}" for key in keys)
            raise self.error(line, f"{cell} was already given on line {same.idxmax()}.")
        return frame.set_index(list(keys)).sort_index()


def read_table(path: Path) -> Table:
    """Read a table whose columns are parted by commas, semicolons, tabs or spaces."""
    lines = [(n, line) for n, line in enumerate(read_text(path).splitlines(), 1) if line.strip(" \t,;")]
    if len(lines) < 2:
        raise DataError(f"{path}: no rows of data below a header.")
    delimiter = next((mark for mark in ",;\t" if mark in lines[0][1]), " ")
    rows = {}
    for number, line in lines:
        try:
            text = line.strip() if delimiter == " " else line
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise DataError(f"{path}, line {number}: {error}.") from error
        rows[number] = [cell.strip() for cell in cells]
    header = [name.lower() for name in rows.pop(lines[0][0])]
    if twice := [name for name in header if header.count(name) > 1]:
        raise DataError(f"{path}, line {lines[0][0]}: the header has {twice[0]!r} twice.")
    for number, row in rows.items():
        if len(row) != len(header):
            raise DataError(f"{path}, line {number}: {len(row)} cells, but the header has {len(header)}.")
    return Table(path, pd.DataFrame(list(rows.values()), index=list(rows), columns=header))


def read_text(path: Path) -> str:
    """Decode UTF-8, or the UTF-16 that a byte-order mark declares."""
    try:
        raw = path.read_bytes()
        return raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise DataError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from error


def _number(text: str) -> float:
    # float() rounds correctly where pandas' parser may not, but it would also read "1_0" as ten.
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan
