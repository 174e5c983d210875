"""The file of a fit: its ArviZ groups, with the stock, the specification and the versions beside them."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..data.stock import Stock
from ..errors import CapelinError, DataError
from ..files import atomic
from ..model.design import Design, make_design
from ..model.draws import dimensions
from ..model.spec import Spec
from .loo import Pointwise
from .sampling import MAX_VALUES, Sampler, Samples

FORMAT = 1
_MARK = "capelin_bayes_format"
_OURS = ("stock", "truth", "loo")


class Stored(NamedTuple):
    design: Design
    sampler: Sampler
    samples: Samples
    versions: Mapping[str, str]
    idata: xr.DataTree
    pointwise: Pointwise


def write(stored: Stored, path: Path) -> None:
    tree, stock = stored.idata.copy(), stored.design.stock
    tree["stock"], tree["loo"] = stock.to_dataset(), stored.pointwise.table.to_xarray()
    if stock.truth is not None:
        tree["truth"] = stock.truth
    tree.attrs = tree.attrs | {
        _MARK: FORMAT,
        "specification": stored.design.spec.model_dump_json(),
        "sampler": json.dumps(asdict(stored.sampler)),
        "min_bfmi": stored.samples.min_bfmi,
        "versions": json.dumps(dict(stored.versions)),
    }
    # HDF5 copes badly with a full disk, so the file is built in memory.
    content = tree.to_netcdf(engine="h5netcdf")
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def read(path: Path) -> Stored:
    if not path.is_file():
        raise DataError(f"{path}: no such file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort", create_default_indexes=False) as lazy:
            _check(lazy, path)
        with xr.open_datatree(path, engine="h5netcdf") as lazy:
            return _unpacked(lazy.load())
    except CapelinError as error:
        raise DataError(str(error) if str(path) in str(error) else f"{path}: {error}") from error
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise DataError(f"{path}: not a fit of capelin-bayes, or damaged or cut short ({error}).") from error


def _check(tree: xr.DataTree, path: Path) -> None:
    if _MARK not in tree.attrs:
        raise DataError(f"{path}: this netCDF file is not a fit of capelin-bayes.")
    if tree.attrs[_MARK] > FORMAT:
        raise DataError(f"{path}: format {tree.attrs[_MARK]} is newer than this version reads. Upgrade capelin-bayes.")
    if tree.nbytes > 8 * 4 * MAX_VALUES:
        raise DataError(f"{path}: holds {tree.nbytes / 1e9:.0f} GB when unpacked, more than any fit can.")


def _unpacked(tree: xr.DataTree) -> Stored:
    truth = tree["truth"].to_dataset() if "truth" in tree.children else None
    stock = Stock.from_dataset(tree["stock"].to_dataset(), truth)
    design = make_design(stock, Spec.model_validate_json(tree.attrs["specification"]))
    sampler = Sampler(**json.loads(tree.attrs["sampler"]))
    size = sampler.chains * sampler.draws
    theta = {
        name: np.asarray(tree[f"posterior/{name}"]).reshape(size, *design.shape(dims))
        for name, dims in dimensions(design.spec).items()
    }
    stats = {str(name): array.values for name, array in tree["sample_stats"].data_vars.items()}
    log_likelihood = np.asarray(tree["log_likelihood/counts"]).reshape(size, -1)
    pointwise = Pointwise(log_likelihood, tree["loo"].to_dataset().to_dataframe())
    idata = tree.drop_nodes(_OURS, errors="ignore")
    return Stored(
        design,
        sampler,
        Samples(theta, stats, float(tree.attrs["min_bfmi"])),
        json.loads(tree.attrs["versions"]),
        idata,
        pointwise,
    )
