"""A fit in ArviZ's layout. Counts are labelled by the year (`step`) and the age from which they were projected."""

import numpy as np
import xarray as xr

from ..markov import chain
from ..model import prediction
from ..model.design import UNSEEN, Design
from ..model.draws import Draws, derived, dimensions, draw_prior, log_prior
from ..model.replicates import replicate_counts
from .sampling import Sampler, Samples

PRIOR_DRAWS = 1000
_COUNTS = ("step", "age")

type Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


def arviz_groups(
    design: Design, sampler: Sampler, samples: Samples, replicated: np.ndarray, log_likelihood: np.ndarray, note: str
) -> xr.DataTree:
    coords = design.coords | {"step": design.years[design.scored]}
    attrs = {"note": note, "inference_library": "nutpie", "sample_dims": ["chain", "draw"]}

    def group(variables: Variables, chains: int = sampler.chains) -> xr.Dataset:
        arrays = {
            name: (("chain", "draw", *dims), x.reshape(chains, -1, *x.shape[1:]))
            for name, (dims, x) in variables.items()
        }
        dataset = xr.Dataset(arrays, attrs=attrs)
        return dataset.assign_coords({dim: coords.get(str(dim), np.arange(n)) for dim, n in dataset.sizes.items()})

    rng, dims = sampler.rng("prior"), dimensions(design.spec) | {"transition": ("state",)}
    prior = draw_prior(design, PRIOR_DRAWS, rng)
    # As in the PyMC model, prior predictive counts take the biomass as given.
    filtered = chain.smooth(prediction.biomass_log_density(design, prior), prediction.transition(prior)).filtered
    prior_counts = replicate_counts(design, prior, chain.sample_paths(filtered, prediction.transition(prior), rng), rng)
    counts = design.observed.counts
    observed = xr.DataArray(np.where(counts == UNSEEN, np.nan, counts), {dim: coords[dim] for dim in _COUNTS})
    groups = {
        "/": xr.Dataset(attrs={"note": note}),
        "posterior": group(_with_derived(design, samples.theta)),
        "sample_stats": group({name: ((), x.ravel()) for name, x in samples.stats.items()}),
        "posterior_predictive": group({"counts": (_COUNTS, replicated)}),
        "log_likelihood": group({"counts": (("step",), log_likelihood)}),
        "log_prior": group({name: (dims[name], x) for name, x in log_prior(design.spec, samples.theta).items()}),
        "prior": group(_with_derived(design, prior), 1),
        "prior_predictive": group({"counts": (_COUNTS, prior_counts)}, 1),
        "observed_data": xr.Dataset({"counts": observed}, attrs={"note": note, "units": "billions"}),
    }
    return xr.DataTree.from_dict(groups)


def _with_derived(design: Design, theta: Draws) -> Variables:
    sampled = {name: (dims, theta[name]) for name, dims in dimensions(design.spec).items()}
    return sampled | derived(design, theta, design.series)
