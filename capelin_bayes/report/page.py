"""Sections of words, figures and tables, written as one self-contained page with a CSV file for each table."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from ..files import write_csv, write_text
from ..results import short
from ..version import versions
from .plots.canvas import Plot

OPEN_ROWS = 12
"""Longer tables start folded."""
WRAP_ABOVE = 30
"""A column with longer text, in characters, is wrapped."""


@dataclass
class Section:
    title: str
    words: Sequence[str] = ()
    figures: Sequence[Plot] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """By the stem of their files."""
    listings: Mapping[str, str] = field(default_factory=dict)


class Column(NamedTuple):
    name: str
    style: str
    cells: list[str]


def write_page(path: Path, title: str, note: str, findings: Sequence[str], sections: Sequence[Section]) -> None:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"png": _png, "columns": _columns}
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    context = {"title": title, "note": note, "findings": findings, "sections": sections}
    write_text(path, template.render(context, versions=versions(), open_rows=OPEN_ROWS))
    for section in sections:
        for stem, table in section.tables.items():
            write_csv(table, path.with_name(f"{stem}.csv"))


def _png(figure: Plot) -> str:
    return "data:image/png;base64," + base64.b64encode(figure._repr_png_()).decode()


def _columns(table: pd.DataFrame) -> list[Column]:
    columns = []
    for name, values in table.reset_index(drop=not any(table.index.names)).items():
        cells = [_text(value) for value in values]
        style = "text" if any(isinstance(value, str) for value in values) else ""
        columns.append(Column(str(name), "long" if any(len(cell) > WRAP_ABOVE for cell in cells) else style, cells))
    return columns


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return short(value) if isinstance(value, float) else str(value)
