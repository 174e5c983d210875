"""NUTS through nutpie."""

import secrets
import zlib
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numba
import numpy as np
from arviz_stats.base import array_stats
from numba import types

from ..errors import SpecError
from ..model.design import Design
from ..model.draws import Draws
from ..model.spec import Spec
from .density import Density

RETRIES = 2
LAST_RETRY_BELOW = 0.995
"""Steps shorter than this asks for cost minutes, which is for the user to choose."""
MAX_DRAWS = 1_000_000
MAX_VALUES = 200_000_000
_EFFORT = {"draws", "tune", "chains", "thin", "target_accept"}
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


@dataclass(frozen=True)
class Sampler:
    """Each chain tunes for `tune` iterations, and then keeps `draws` draws, one in every `thin`."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    thin: int = 1
    target_accept: float = 0.98
    seed: int = field(default_factory=lambda: secrets.randbelow(2**31))
    retries: int = 0
    """How often a run that diverges is repeated with shorter steps."""
    retried: int = 0
    """How often that happened before `target_accept` had its present value."""
    lengthen: bool = False
    """Whether a run that is only a little too short is repeated, once, with more thinning."""
    lengthened: bool = False

    def __post_init__(self) -> None:
        limits = {
            "draws": (10, MAX_DRAWS),
            "tune": (10, MAX_DRAWS),
            "chains": (1, 256),
            "thin": (1, 1000),
            "seed": (0, 2**63 - 1),
        }
        for name, (low, high) in limits.items():
            if not (isinstance(value := getattr(self, name), int | np.integer) and low <= value <= high):
                raise SpecError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
            object.__setattr__(self, name, int(value))
        if not 0 < self.target_accept < 1:
            raise SpecError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")

    @classmethod
    def of(cls, spec: Spec | None = None, /, **settings: Any) -> "Sampler":
        """None stands for the variant's setting, or the default. A setting that is given is never changed."""
        if unknown := set(settings) - set(cls.__dataclass_fields__):
            raise SpecError(f"No sampler setting {unknown.pop()!r}; there is {', '.join(cls.__dataclass_fields__)}.")
        usual = spec.sampling.model_dump() | {"retries": RETRIES} if spec else {}
        if spec and settings.get("target_accept") is not None:
            usual["retries"] = 0
        usual["lengthen"] = bool(spec) and all(settings.get(name) is None for name in _EFFORT)
        return cls(**usual | {name: value for name, value in settings.items() if value is not None})

    def updated(self, **settings: Any) -> "Sampler":
        given = {name: value for name, value in settings.items() if value is not None}
        changed = replace(self, retries=0, retried=0) if "target_accept" in given else self
        if given.keys() & _EFFORT:
            changed = replace(changed, lengthen=False, lengthened=False)
        return self.of(**asdict(changed) | given)

    def rng(self, *purpose: object) -> np.random.Generator:
        """Random numbers that depend on the seed and their purpose, and on nothing drawn before."""
        return np.random.default_rng([self.seed, *(zlib.crc32(str(part).encode()) for part in purpose)])

    def child(self, *purpose: object) -> "Sampler":
        """The same settings with a seed of their own."""
        return replace(self, seed=int(self.rng(*purpose).integers(2**31)))


class Samples(NamedTuple):
    theta: Draws
    """Chain after chain on the first axis."""
    stats: dict[str, np.ndarray]
    """(chain, draw), under ArviZ's names."""
    min_bfmi: float
    """The lowest E-BFMI of a chain, before thinning."""


def sample_with_retries(design: Design, sampler: Sampler, progress: bool = False) -> tuple[Samples, Sampler]:
    """The last run, and its settings. The seed stays the same."""
    samples = sample(design, sampler, progress=progress)
    while samples.stats["diverging"].any() and sampler.retried < sampler.retries:
        if sampler.target_accept >= LAST_RETRY_BELOW:
            break
        sampler = replace(sampler, target_accept=1 - (1 - sampler.target_accept) / 3, retried=sampler.retried + 1)
        samples = sample(design, sampler, progress=progress)
    return samples, sampler


def sample(design: Design, sampler: Sampler, *, progress: bool = False) -> Samples:
    density = Density(design)
    if (values := sampler.chains * (sampler.draws * sampler.thin + sampler.tune) * density.size) > MAX_VALUES:
        raise SpecError(
            f"These settings would hold {values:,} values; the limit is {MAX_VALUES:,}. Ask for fewer draws."
        )
    density.check()
    import nutpie

    running = nutpie.sample(
        _for_nutpie(density),
        draws=sampler.draws * sampler.thin,
        tune=sampler.tune,
        chains=sampler.chains,
        seed=sampler.seed,
        target_accept=sampler.target_accept,
        progress_bar=progress,
        return_raw_trace=True,
        blocking=False,  # a blocking call would answer Ctrl-C with a partial trace
    )
    try:
        points, stats = running.wait().get_arrow_trace()
    except BaseException:
        running.cancel()
        raise
    flat = np.concatenate(
        [_column(chain, "point").reshape(-1, density.size)[sampler.tune :: sampler.thin] for chain in points]
    )
    kept = {}
    for theirs, ours in _STATS.items():
        every = np.stack([_column(chain, theirs)[sampler.tune :] for chain in stats])
        blocks = every.reshape(sampler.chains, sampler.draws, sampler.thin)
        # Thinning must not hide trouble: a draw answers for the iterations dropped after it.
        kept[ours] = blocks.any(axis=-1) if blocks.dtype == bool else blocks[..., 0]
        if ours == "energy":
            bfmi = array_stats.bfmi(every)
    return Samples(density.draws(flat), kept, float(bfmi.min()))


def _column(batch: Any, name: str) -> np.ndarray:
    import pyarrow

    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(zero_copy_only=False)


def _for_nutpie(density: Density) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=SimpleNamespace(address=density.code.address, keeps_alive=density),
        compiled_expand_func=_copier(),
        initial_point_func=density.start,
        shared_data={},
        shared_var_keys={},
        user_data=density.table,
        n_expanded=density.size,
        shape_info=(["point"], [slice(density.size)], [(density.size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=density.size,
        _shapes={"point": (density.size,)},
        _coords={},
    )


def _copy(size: int, _: int, point: Any, into: Any, table: Any) -> int:
    for i in range(size):
        into[i] = point[i]
    return 0


@cache
def _copier() -> Any:
    """nutpie stores the point as it is; the parameters are derived from it afterwards, for all draws at once."""
    doubles = types.CPointer(types.float64)
    return numba.cfunc(types.int64(types.uint64, types.uint64, doubles, doubles, types.voidptr), cache=True)(_copy)
