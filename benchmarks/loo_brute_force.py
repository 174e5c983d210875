"""LOO against an exact refit for every year of the real survey."""

import numpy as np
import pandas as pd
from common import LIGHT, RUNNING, health, real_fit, show
from scipy.special import logsumexp

from capelin_bayes.inference.fit import fit_design
from capelin_bayes.inference.jobs import run_jobs
from capelin_bayes.inference.sampling import Sampler
from capelin_bayes.model import gamma, prediction


def plain_refit(design, sampler, t):
    """The held-out density averaged over the refit's own draws, so that none of LOO's integration is used."""
    fit, step = fit_design(design.without(t), sampler), design.steps.take(slice(t, t + 1))
    mean = prediction.expected(design, fit.theta, step)
    density = gamma.log_density(step.counts, step.limit, mean, fit.theta["nu"]).sum(axis=-1)[:, 0]
    state = prediction.smoothing(fit.design, fit.theta).smoothed[:, t]
    return {"elpd": logsumexp(density, b=state) - np.log(len(density)), **fit.diagnostics().figures()}


rows, years = {}, {}
for name in ("pooled", "hierarchical", "hmm"):
    fit = real_fit(name)
    loo = fit.loo(**RUNNING)
    jobs = {int(t): (fit.design, Sampler(seed=int(t), **LIGHT), int(t)) for t in fit.design.scored}
    refits = pd.DataFrame.from_dict(run_jobs(plain_refit, jobs, label=name, **RUNNING), orient="index")
    years[name] = loo.table.assign(brute_force=refits["elpd"].to_numpy())
    gap = years[name]["elpd"] - years[name]["brute_force"]
    rows[name] = {
        "loo": loo.elpd,
        "brute_force": refits["elpd"].sum(),
        "difference": gap.sum(),
        "largest_in_a_year": gap.abs().max(),
        "that_year": gap.abs().idxmax(),
        "refitted_by_loo": loo.table["refitted"].sum(),
        **health(refits),
    }
    print(name, rows[name], flush=True)
show("LOO by year", pd.concat(years))
show("LOO against brute force", pd.DataFrame(rows))
