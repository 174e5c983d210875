"""What one survey file holds."""

from dataclasses import dataclass

import xarray as xr

from .findings import Finding


@dataclass(frozen=True, eq=False)
class Survey:
    """The fields have the dimensions and units of a `Stock`'s, on the file's own years."""

    numbers: xr.DataArray
    weight: xr.DataArray | None
    findings: tuple[Finding, ...] = ()
    plus_group: bool = False
    simulated: bool = False
