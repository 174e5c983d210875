"""`pooled` and `hmm` as a user would write them in NumPyro, and in plain PyMC with `scan`.

They share the package's priors and arrays, and nothing else. Each returns its draws and the seconds of each phase.
"""

import time

import numpy as np
from scipy.linalg import helmert

MONTHS = np.arange(11.5, 0, -1)


def count_terms(xp, sigmoid, softplus, lgamma, log_cdf, d, p1, p2, p3, nu, seen_again, error):
    """(step, state): the log density of the counts. `p1` and `p2` are by state, and `p3` and `error` by step."""
    share = 1 - (1 - seen_again) * sigmoid(4 * p1[:, None] * (d["length"] - p2[:, None]))
    left = xp.tensordot(d["numbers"], share, axes=[[2], [1]]) * xp.exp(-12 * p3)[:, None, None]
    left = left - (d["catch"] * xp.exp(-MONTHS * p3[:, None])[:, None]).sum(-1)[..., None]
    floor = d["floor"][:, None, None]
    mean = floor * (1 + softplus(left / floor - 1)) * xp.exp(error)[:, None, None]
    seen, shape = d["counts"] > 0, nu[:, None]
    counts = np.where(seen, d["counts"], 1)[..., None]
    density = shape * xp.log(shape * counts / mean) - shape * counts / mean - lgamma(shape) - np.log(counts)
    steps, ages = np.nonzero(~seen)
    censored = log_cdf(shape[ages], shape[ages] * d["limit"][steps, None] / mean[steps, ages])
    return (density * seen[..., None]).sum(1) + xp.dot(np.eye(len(seen))[:, steps], censored)


def hidden_terms(xp, sigmoid, d, v):
    """The ogive by state, mortality and survey error by step, and the biomass's log density (year, state)."""
    p1 = 0.06 + (v["p1"] - 0.06) * xp.exp(xp.dot(v["p1_contrast"], helmert(3)))
    p2 = 12 + 4 * sigmoid(xp.log((v["p2"] - 12) / (16 - v["p2"])) + xp.dot(v["p2_contrast"], helmert(3)))
    p3 = v["p3"] * xp.exp(v["mortality_sd"] * v["mortality_z"][:-1])
    error = v["survey_sd"] * (v["survey_z"][1:] - v["survey_z"][:-1])
    centres = d["anchors"][0] + d["scale"] * v["state_level"]
    centres = centres + xp.dot(np.tri(3, 2, -1), v["state_gap"] * np.diff(d["anchors"]))
    spread = d["scale"] * v["state_spread"]
    return p1, p2, p3, error, -0.5 * ((d["log_biomass"][:, None] - centres) / spread) ** 2 - xp.log(spread)


def with_numpyro(name, d, seed, target_accept):
    start = time.perf_counter()
    import numpyro

    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    import jax
    import jax.numpy as jnp
    from jax.scipy import special
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_median

    imported, steps = time.perf_counter(), len(d["counts"])
    tools = (jnp, jax.nn.sigmoid, jax.nn.softplus, special.gammaln, lambda a, x: jnp.log(special.gammainc(a, x)), d)

    def model():
        log_p1 = numpyro.sample("log_p1", dist.TruncatedNormal(np.log(0.5), 0.8, low=np.log(0.06)))
        priors = {
            "p2": dist.TruncatedNormal(14, 1, low=12, high=16),
            "p3": dist.LogNormal(np.log(0.05), 0.7),
            "nu": dist.LogNormal(np.log(8), 1).expand([2]),
        }
        if name == "hmm":
            priors |= {
                "spawner_survival": dist.Beta(1.5, 20),
                "mortality_sd": dist.HalfNormal(0.5),
                "survey_sd": dist.HalfNormal(0.3),
                "mortality_z": dist.Normal().expand([steps + 1]),
                "survey_z": dist.StudentT(4).expand([steps + 1]),
                "p1_contrast": dist.Normal(0, 0.5).expand([2]),
                "p2_contrast": dist.Normal(0, 0.5).expand([2]),
                "state_level": dist.Normal(0, 0.25),
                "state_gap": dist.LogNormal(0, 0.25).expand([2]),
                "state_spread": dist.LogNormal(np.log(0.4), 0.3).expand([3]),
                "transition": dist.Dirichlet(1 + 2 * np.eye(3)),
            }
        v = {key: numpyro.sample(key, prior) for key, prior in priors.items()}
        v["p1"] = numpyro.deterministic("p1", jnp.exp(log_p1))
        if name == "pooled":
            terms = count_terms(
                *tools, v["p1"][None], v["p2"][None], jnp.full(steps, v["p3"]), v["nu"], 0, np.zeros(steps)
            )
            numpyro.factor("counts", terms.sum())
            return
        p1, p2, p3, error, emission = hidden_terms(jnp, jax.nn.sigmoid, d, v)
        emission = emission.at[:-1].add(count_terms(*tools, p1, p2, p3, v["nu"], v["spawner_survival"], error))
        log_transition = jnp.log(v["transition"])
        last, _ = jax.lax.scan(
            lambda a, e: (special.logsumexp(a[:, None] + log_transition, 0) + e, None), emission[0], emission[1:]
        )
        numpyro.factor("counts", special.logsumexp(last))

    kernel = NUTS(model, target_accept_prob=target_accept, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=1000, num_chains=4, progress_bar=False)
    # JAX compiles within the run, and reports for how long.
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, s, **_: compiling.append(
            s * event.endswith(("backend_compile_duration", "jaxpr_to_mlir_module_duration"))
        )
    )
    mcmc.run(jax.random.key(seed), extra_fields=("num_steps", "diverging"))
    draws = {key: np.asarray(x) for key, x in mcmc.get_samples(group_by_chain=True).items()}
    extra, total = mcmc.get_extra_fields(), time.perf_counter() - imported
    seconds = {"import": imported - start, "compile": sum(compiling), "sampling": total - sum(compiling)}
    return draws, seconds, 1.5 * float(extra["num_steps"].sum()), int(extra["diverging"].sum())


def with_scan(name, d, seed, target_accept):
    start = time.perf_counter()
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    imported, steps = time.perf_counter(), len(d["counts"])
    tools = (pt, pt.sigmoid, pt.softplus, pt.gammaln, lambda a, x: pt.log(pt.gammainc(a, x)), d)
    with pm.Model() as v:
        pm.Deterministic("p1", pt.exp(pm.TruncatedNormal("log_p1", np.log(0.5), 0.8, lower=np.log(0.06))))
        pm.TruncatedNormal("p2", 14, 1, lower=12, upper=16)
        pm.LogNormal("p3", np.log(0.05), 0.7)
        pm.LogNormal("nu", np.log(8), 1, shape=2)
        if name == "pooled":
            terms = count_terms(
                *tools, v["p1"][None], v["p2"][None], pt.full(steps, v["p3"]), v["nu"], 0, np.zeros(steps)
            )
            pm.Potential("counts", terms.sum())
        else:
            pm.Beta("spawner_survival", 1.5, 20)
            pm.HalfNormal("mortality_sd", 0.5)
            pm.HalfNormal("survey_sd", 0.3)
            pm.Normal("mortality_z", shape=steps + 1)
            pm.StudentT("survey_z", nu=4, shape=steps + 1)
            pm.Normal("p1_contrast", 0, 0.5, shape=2)
            pm.Normal("p2_contrast", 0, 0.5, shape=2)
            pm.Normal("state_level", 0, 0.25)
            pm.LogNormal("state_gap", 0, 0.25, shape=2)
            pm.LogNormal("state_spread", np.log(0.4), 0.3, shape=3)
            log_transition = pt.log(pm.Dirichlet("transition", 1 + 2 * np.eye(3)))
            p1, p2, p3, error, emission = hidden_terms(pt, pt.sigmoid, d, v)
            emission = emission[:-1].inc(count_terms(*tools, p1, p2, p3, v["nu"], v["spawner_survival"], error))
            forward = pytensor.scan(
                lambda e, a, log_p: pt.logsumexp(a[:, None] + log_p, 0) + e,
                [emission[1:]],
                [emission[0]],
                [log_transition],
                return_updates=False,
            )
            pm.Potential("counts", pt.logsumexp(forward[-1]))
    compiled, ready = nutpie.compile_pymc_model(v), time.perf_counter()
    idata = nutpie.sample(
        compiled, draws=1000, tune=500, chains=4, seed=seed, target_accept=target_accept, progress_bar=False
    )
    seconds = {"import": imported - start, "compile": ready - imported, "sampling": time.perf_counter() - ready}
    draws, stats = {key: x.values for key, x in idata["posterior"].data_vars.items()}, idata["sample_stats"]
    return draws, seconds, 1.5 * float(stats["n_steps"].sum()), int(stats["diverging"].sum())
