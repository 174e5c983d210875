"""What a user can tell a reader that a file does not."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from ...errors import DataError


@dataclass(frozen=True)
class Options:
    year: int | None = None
    """Dates a table without years, or picks one year of several."""
    number_unit: str | None = None
    """`fish`, `thousands`, `millions` or `billions`. Like the other units, it must agree with one in the header."""
    catch_unit: str | None = None
    length_unit: str | None = None
    """`mm`, `cm` or `m`."""
    weight_unit: str | None = None
    """`g` or `kg`."""
    lengths: Literal["mid", "lower"] | None = None
    """Whether plain lengths are the mid-points or the lower bounds of their classes."""
    class_width: float | None = None
    """In cm, for lower bounds."""
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    """The one sheet of a workbook, or object of an R file, to read."""
    where: Mapping[str, Any] = field(default_factory=dict)
    """Keep only the rows in which these columns have these values."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The file's own headers, for example `{"stage": "specialstage"}`."""
    split: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    """Each season's shares by month, for example `{"winter": {2: 0.3, 3: 0.7}}`."""
    biomass: Any = None
    """A StoX report of biomass, which gives the weights that one of abundance lacks."""

    @classmethod
    def of(cls, **given: Any) -> "Options":
        names = [each.name for each in fields(cls)]
        if unknown := set(given) - set(names):
            raise DataError(f"No reading option {unknown.pop()!r}; there is {', '.join(names)}.")
        kinds: dict[str, Any] = {"year": int, "class_width": float, "sheet": str}
        try:
            options = cls(**{key: kinds[key](x) if key in kinds else x for key, x in given.items() if x is not None})
        except (TypeError, ValueError) as error:
            raise DataError(f"The options year and class_width must be numbers: {error}.") from error
        if options.lengths not in (None, "mid", "lower") or options.decimal not in (None, ".", ","):
            raise DataError("lengths must be 'mid' or 'lower', and decimal '.' or ','.")
        if options.class_width is not None and not options.class_width >= 0.01:
            raise DataError(f"class_width must be 0.01 cm or more, not {options.class_width}.")
        return options
