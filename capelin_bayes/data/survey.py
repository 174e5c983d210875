"""What one file holds. The fields have the dimensions and units of a `Stock`'s, on the file's own labels."""

from dataclasses import dataclass

import xarray as xr

from .findings import Finding


@dataclass(frozen=True, eq=False)
class Survey:
    numbers: xr.DataArray
    weight: xr.DataArray | None
    cv: xr.DataArray | None
    unassigned: xr.DataArray
    """(year): billions of fish of unknown age or length, which `numbers` lacks."""
    findings: tuple[Finding, ...] = ()
    plus_group: bool = False
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class Catch:
    numbers: xr.DataArray
    findings: tuple[Finding, ...] = ()
    simulated: bool = False
