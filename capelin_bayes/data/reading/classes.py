"""Length classes, however they are labelled, as mid-points in cm."""

import numpy as np
import pandas as pd

from ...errors import DataError
from .table import Table, scaled


def mid_points(table: Table) -> tuple[pd.Series, float | None]:
    """NaN where the length is unknown; and the width of the classes, if it is known and the same for all."""
    text = table.text("length").str.replace(r"^[(\[](.+), (.+)[)\]]$", r"\1-\2", regex=True)  # as pandas cuts them
    parts = text.str.extract(r"^(?P<side>[<>]?)=? ?(?P<low>.*?)(?:(?<=\d) ?- ?(?P<high>\d.*?))?(?P<plus>\+?)(?: ?cm)?$")
    stated = table.units.get("length") or ("cm" if text.str.endswith("cm").any() else "")
    factor = table.factor("length", stated, "length_unit")
    low, high = (scaled(table.parse(parts[end].fillna(""), "length", missing=True), factor) for end in ("low", "high"))
    if "class" in table:
        low = _repaired(table, low)
    below, above = parts["side"] == "<", (parts["side"] == ">") | (parts["plus"] == "+")
    if high.notna().any():
        return _from_ranges(table, low, high, below, above)
    if (below | above).any():
        raise table.error(
            (below | above).idxmax(), "an open length class needs the others as ranges, such as 14.0-14.5."
        )
    if table.options.lengths == "lower":
        width = class_width(table, low, None)
        return (low + width / 2).round(6), width
    known = np.unique(low.dropna())
    if table.options.lengths is None and known.size > 1 and np.allclose((x := known / np.diff(known).min()), x.round()):
        table.report(
            "warning", "the lengths are read as mid-points, but look like lower bounds; the option lengths settles it"
        )
    return low, None


def class_width(table: Table, lower: pd.Series, stated: float | None) -> float:
    if width := table.options.class_width or (stated if stated and stated > 0 else None):
        return float(width)
    steps = np.diff(np.unique((lower.dropna() * 1000).round().astype(int)))
    if not steps.size:
        raise DataError(f"{table.source}: one length shows no class width. Set the option class_width.")
    width = int(np.gcd.reduce(steps)) / 1000
    table.report(
        "warning",
        f"no class width is given, so the lengths' step of {width:g} cm is assumed; the option class_width sets it",
    )
    return width


def _from_ranges(
    table: Table, low: pd.Series, high: pd.Series, below: pd.Series, above: pd.Series
) -> tuple[pd.Series, float | None]:
    for bad, cause in (
        (low.notna() & high.isna() & ~below & ~above, "is a plain length among ranges"),
        (high <= low, "does not rise"),
    ):
        if bad.any():
            raise table.error(bad.idxmax(), f"the length class {table.text('length')[bad].iloc[0]!r} {cause}.")
    ranges = np.unique(np.column_stack([low, high])[high.notna()], axis=0)
    gaps, widths = (ranges[1:, 0] - ranges[:-1, 1]).round(6), np.diff(ranges)[:, 0]
    if (gaps < 0).any():
        first, second = ranges[gaps.argmin() :][:2]
        raise DataError(
            f"{table.source}: the length classes {first[0]:g}-{first[1]:g} and {second[0]:g}-{second[1]:g} cm overlap."
        )
    # Classes written as 14.0-14.4 and 14.5-14.9 reach up to the next.
    reach = gaps.min() if gaps.size and gaps.min() < widths.min() - 1e-6 else 0.0
    middle = (
        ((low + high + reach) / 2)
        .mask(below, low - (widths[0] + reach) / 2)
        .mask(above, low + (widths[-1] + reach) / 2)
    )
    if (below | above).any():
        table.report("note", "an open length class is taken to be as wide as its neighbour")
    return middle.round(6), round(float(widths[0] + reach), 6) if np.ptp(widths) < 1e-6 else None


def _repaired(table: Table, given: pd.Series) -> pd.Series:
    """The institute's table also numbers its classes, so a length of zero can be looked up."""
    group = table.numbers("class", whole=True)
    usual = given[given > 0].groupby(group[given > 0].to_numpy()).agg(lambda lengths: lengths.mode().iloc[0])
    length = group.map(usual)
    for bad, cause in (
        (length.isna(), "has no length on any line"),
        ((given > 0) & (given != length), "has another length on other lines"),
    ):
        if bad.any():
            raise table.error(bad.idxmax(), f"length class {group[bad].iloc[0]} {cause}.")
    blank = ~(given > 0)
    for year, count in group[blank].groupby(table.years()[blank].to_numpy()).nunique().items():
        table.report(
            "repaired", f"the length was 0 in {count} class{'es' * (count > 1)}; taken from the class index", int(year)
        )
    return length
