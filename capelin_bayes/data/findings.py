"""What was repaired in the data, or looks wrong."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Literal

import pandas as pd


@dataclass(frozen=True)
class Finding:
    """`repaired`: a value was changed. `warning`: looks wrong, and was left. `note`: how it was read."""

    level: Literal["repaired", "warning", "note"]
    message: str
    year: int | None = None
    source: str = ""

    def __str__(self) -> str:
        place = ", ".join(str(part) for part in (self.source, self.year) if part)
        return f"{self.level}: {place}: {self.message}" if place else f"{self.level}: {self.message}"


def findings_table(findings: Iterable[Finding]) -> pd.DataFrame:
    table = pd.DataFrame([asdict(f) for f in findings], columns=["level", "source", "year", "message"])
    return table.astype({"year": "Int64"})
