"""Options that several commands share."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import capelin_bayes as cb

if TYPE_CHECKING:
    from ..data.stock import Stock


@Parameter(name="*", group="Data", negative=())
@dataclass(frozen=True)
class Data:
    data: str = "simulated"
    """`simulated`, `barents`, or a folder with a survey table and perhaps a catch table."""
    until: int | None = None
    """Use only what was known in this autumn."""

    def load(self) -> "Stock":
        stock = cb.load_data(self.data)
        return stock if self.until is None else stock.until(self.until)


@Parameter(name="*", group="Sampling", negative=())
@dataclass(frozen=True)
class Sampling:
    seed: int = 1
    """The same seed gives the same results."""
    draws: int | None = None
    """Draws kept from each chain."""
    tune: int | None = None
    """Tuning iterations of each chain."""
    chains: int | None = None
    """The number of chains."""
    thin: int | None = None
    """Iterations for each draw kept."""
    target_accept: float | None = None
    """Raise it towards 1 if transitions diverge."""
    quiet: Annotated[bool, Parameter(show_default=False)] = False
    """Show no progress."""

    def settings(self) -> dict[str, Any]:
        settings = asdict(self)
        return {"progress": not settings.pop("quiet")} | settings


def variants_in(text: str) -> list[str]:
    return cb.variant_names() if text == "all" else [name.strip() for name in text.split(",")]


def years_in(text: str | None) -> range | None:
    if text is None:
        return None
    first, _, last = text.partition("-")
    if not (first.isdecimal() and (last or first).isdecimal() and 0 <= int(last or first) - int(first) < 10_000):
        raise cb.SpecError(f"Give the years as 1999-2018, not {text!r}.")
    return range(int(first), int(last or first) + 1)
