"""Numbers as people write them."""

import math
import re

AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""`1,234` is either a little over one, or over a thousand."""

_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{other}\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)(?:e[-+]?\d+)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}


def read_number(text: str, decimal: str) -> float:
    """NaN unless `text` is a number with this decimal mark. The other mark, or a space, may part the thousands."""
    text = text.replace("\u2019", "'")
    if _SPACED.fullmatch(text):
        text = re.sub("[ ']", "", text)
    if not _FORMS[decimal].fullmatch(text):
        return math.nan
    return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))


def decimal_shown(text: str) -> str | None:
    """The decimal mark with which alone `text` is a number, if there is one."""
    if "." not in text and "," not in text:
        return None
    fits = [mark for mark in ".," if not math.isnan(read_number(text, mark))]
    return fits[0] if len(fits) == 1 else None
